use crate::nonblocking::RoleTaken;

mod mpmc;
mod ring;
mod slot;
mod slots;
mod t_ring;
mod t_slot;

pub use mpmc::MpmcBuffer;
pub use ring::{RingBuffer, RingConsumer, RingProducer};
pub use slot::SlotBuffer;
pub use t_ring::TRingBuffer;
pub use t_slot::TSlotBuffer;

/// The most slots that a [`BoundedBuffer`] can have. All are allocated at the start.
pub const MAX_BUFFER_CAPACITY: usize = 1 << 24;

/// A first-in, first-out buffer of fixed size, where producers wait for room and consumers for values.
///
/// Each end is used through a handle, because [`RingBuffer`] allows only one of each. For the other
/// buffers the handle is `&Self`. Dropping a handle does not close the buffer or wake anyone.
///
/// ```
/// use hytm_primitives::waiting::{BoundedBuffer, Put, RingBuffer, Take};
///
/// let buffer = RingBuffer::new(2);
/// let (mut producer, mut consumer) = (buffer.producer()?, buffer.consumer()?);
/// assert!(buffer.producer().is_err());
/// std::thread::scope(|scope| {
///     scope.spawn(move || (0..10).for_each(|n| producer.put(n)));
///     (0..10).for_each(|n| assert_eq!(consumer.take(), n));
/// });
/// # Ok::<(), hytm_primitives::nonblocking::RoleTaken>(())
/// ```
pub trait BoundedBuffer<T>: Send + Sync {
    /// The right to put.
    type Producer<'a>: Put<T> + Send
    where
        Self: 'a;

    /// The right to take.
    type Consumer<'a>: Take<T> + Send
    where
        Self: 'a;

    /// How many values fit.
    fn capacity(&self) -> usize;

    /// Hands out the right to put, until the handle is dropped.
    ///
    /// # Errors
    ///
    /// If the buffer allows one producer and already has it.
    fn producer(&self) -> Result<Self::Producer<'_>, RoleTaken>;

    /// Hands out the right to take, until the handle is dropped.
    ///
    /// # Errors
    ///
    /// If the buffer allows one consumer and already has it.
    fn consumer(&self) -> Result<Self::Consumer<'_>, RoleTaken>;
}

/// The producing end of a [`BoundedBuffer`].
pub trait Put<T> {
    /// Adds `value` at the back, sleeping until there is room.
    fn put(&mut self, value: T);

    /// Adds `value` at the back without waiting for room.
    ///
    /// # Errors
    ///
    /// Gives `value` back if no slot is free. A slot that is still being emptied may count as full.
    fn try_put(&mut self, value: T) -> Result<(), T>;
}

/// The consuming end of a [`BoundedBuffer`].
pub trait Take<T> {
    /// Removes the front value, sleeping until there is one.
    fn take(&mut self) -> T;

    /// Removes the front value if there is one. A slot that is still being filled may count as empty.
    fn try_take(&mut self) -> Option<T>;
}

fn checked_capacity(capacity: usize) -> u32 {
    assert!(
        (1..=MAX_BUFFER_CAPACITY).contains(&capacity),
        "a bounded buffer has from 1 to {MAX_BUFFER_CAPACITY} slots, not {capacity}"
    );
    capacity as u32
}

/// The handles of a buffer that any number of threads may use.
macro_rules! shared_handles {
    () => {
        type Producer<'a>
            = &'a Self
        where
            T: 'a;
        type Consumer<'a>
            = &'a Self
        where
            T: 'a;

        fn producer(&self) -> Result<&Self, $crate::nonblocking::RoleTaken> {
            Ok(self)
        }

        fn consumer(&self) -> Result<&Self, $crate::nonblocking::RoleTaken> {
            Ok(self)
        }
    };
}

/// Implements `Put` and `Take` for a buffer that has `put_in` and `take_in`.
macro_rules! ends_by_transactions {
    ($buffer:ident) => {
        impl<T: Clone + Send + Sync + 'static> $crate::waiting::Put<T> for &$buffer<T> {
            fn put(&mut self, value: T) {
                hytm::internal::atomically_over::<T, _, _>(|tx| self.put_in(tx, value.clone()));
            }

            fn try_put(&mut self, value: T) -> Result<(), T> {
                hytm::internal::atomically_over::<T, _, _>(|tx| {
                    hytm::optionally(tx, |tx| self.put_in(tx, value.clone()))
                })
                .ok_or(value)
            }
        }

        impl<T: Clone + Send + Sync + 'static> $crate::waiting::Take<T> for &$buffer<T> {
            fn take(&mut self) -> T {
                hytm::internal::atomically_over::<T, _, _>(|tx| self.take_in(tx))
            }

            fn try_take(&mut self) -> Option<T> {
                hytm::internal::atomically_over::<T, _, _>(|tx| {
                    hytm::optionally(tx, |tx| self.take_in(tx))
                })
            }
        }
    };
}

use {ends_by_transactions, shared_handles};
