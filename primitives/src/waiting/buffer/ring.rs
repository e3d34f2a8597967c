use super::slots::{Room, Slots, Stock};
use super::{BoundedBuffer, Put, Take};
use crate::nonblocking::role::{HeldRole, Role};
use crate::nonblocking::{RoleTaken, opaque_debug};

/// A ring of slots for one producer and one consumer, which need no lock between them.
///
/// - **Progress:** lock-free, apart from sleeping for room or for a value.
/// - **Fairness:** neither end can starve.
/// - **Needs:** two semaphores.
pub struct RingBuffer<T> {
    slots: Slots<T>,
    back: Role,
    front: Role,
}

/// The one producer of a [`RingBuffer`].
pub struct RingProducer<'a, T> {
    slots: &'a Slots<T>,
    back: HeldRole<'a>,
}

/// The one consumer of a [`RingBuffer`].
pub struct RingConsumer<'a, T> {
    slots: &'a Slots<T>,
    front: HeldRole<'a>,
}

impl<T> RingBuffer<T> {
    /// An empty buffer with `capacity` slots.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero or over [`MAX_BUFFER_CAPACITY`](super::MAX_BUFFER_CAPACITY).
    pub fn new(capacity: usize) -> Self {
        Self {
            slots: Slots::new(capacity),
            back: Role::new("producer"),
            front: Role::new("consumer"),
        }
    }
}

impl<T: Send> BoundedBuffer<T> for RingBuffer<T> {
    type Producer<'a>
        = RingProducer<'a, T>
    where
        T: 'a;
    type Consumer<'a>
        = RingConsumer<'a, T>
    where
        T: 'a;

    fn capacity(&self) -> usize {
        self.slots.capacity()
    }

    fn producer(&self) -> Result<RingProducer<'_, T>, RoleTaken> {
        Ok(RingProducer {
            slots: &self.slots,
            back: self.back.claim()?,
        })
    }

    fn consumer(&self) -> Result<RingConsumer<'_, T>, RoleTaken> {
        Ok(RingConsumer {
            slots: &self.slots,
            front: self.front.claim()?,
        })
    }
}

impl<T> RingProducer<'_, T> {
    fn fill(&mut self, room: Room<T>, value: T) {
        // SAFETY: the cursor passes from each producer to the next with the role.
        unsafe { room.fill(&mut self.back.cursor, value) };
    }
}

impl<T> Put<T> for RingProducer<'_, T> {
    fn put(&mut self, value: T) {
        self.fill(self.slots.room(), value);
    }

    fn try_put(&mut self, value: T) -> Result<(), T> {
        let Some(room) = self.slots.try_room() else {
            return Err(value);
        };
        self.fill(room, value);
        Ok(())
    }
}

impl<T> RingConsumer<'_, T> {
    fn empty(&mut self, stock: Stock<T>) -> T {
        // SAFETY: the cursor passes from each consumer to the next with the role.
        unsafe { stock.empty(&mut self.front.cursor) }
    }
}

impl<T> Take<T> for RingConsumer<'_, T> {
    fn take(&mut self) -> T {
        self.empty(self.slots.stock())
    }

    fn try_take(&mut self) -> Option<T> {
        Some(self.empty(self.slots.try_stock()?))
    }
}

opaque_debug!(RingBuffer<T>);
opaque_debug!(RingProducer<'_, T>);
opaque_debug!(RingConsumer<'_, T>);
