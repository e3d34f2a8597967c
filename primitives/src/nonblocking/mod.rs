//! Counters, stacks and queues that take no lock.
//!
//! | trait | classic | transactional |
//! | --- | --- | --- |
//! | [`Counter`] | [`CasCounter`] | [`TCounter`] |
//! | [`Stack`] | [`TaggedStack`], [`EpochStack`] | [`TStack`] |
//! | [`Queue`] | [`MpscQueue`], [`MpmcQueue`] | [`TLinkedQueue`] |
//!
//! All are linearizable. Progress guarantees leave the allocator aside.
//!
//! On a transactional type, each trait method is a transaction of its own and so panics inside
//! another. The methods that end in `_in` join the caller's transaction:
//!
//! ```
//! use hytm_primitives::nonblocking::{Queue, Stack, TLinkedQueue, TStack};
//!
//! let (inbox, done) = (TLinkedQueue::default(), TStack::default());
//! inbox.push("letter");
//! // No thread can see the letter in both places, or in neither.
//! hytm::atomically(|tx| {
//!     let letter = hytm::unwrap_or_retry(inbox.pop_in(tx)?)?;
//!     done.push_in(tx, letter)
//! });
//! assert_eq!(done.pop(), Some("letter"));
//! ```

mod cas_counter;
mod epoch_stack;
mod mpmc_queue;
pub(crate) mod mpsc_queue;
mod opaque_debug;
pub(crate) mod role;
mod t_counter;
mod t_linked_queue;
mod t_stack;
mod tagged_stack;

pub use cas_counter::CasCounter;
pub use epoch_stack::EpochStack;
pub use mpmc_queue::MpmcQueue;
pub use mpsc_queue::{MpscConsumer, MpscQueue};
pub(crate) use opaque_debug::opaque_debug;
pub use role::RoleTaken;
pub use t_counter::TCounter;
pub use t_linked_queue::TLinkedQueue;
pub use t_stack::TStack;
pub use tagged_stack::TaggedStack;

/// A shared number that starts at zero.
pub trait Counter: Default + Send + Sync {
    /// Adds `amount`, wrapping on overflow, and returns the value before.
    fn add(&self, amount: u64) -> u64;

    /// The current value.
    fn get(&self) -> u64;
}

/// An unbounded last-in, first-out collection that starts empty.
pub trait Stack<T>: Default + Send + Sync {
    /// Puts `value` on top.
    fn push(&self, value: T);

    /// Takes the top value, or returns `None` if there is none.
    fn pop(&self) -> Option<T>;
}

/// An unbounded first-in, first-out collection that starts empty.
///
/// Any thread may push. Popping goes through a handle, because some queues allow only one.
pub trait Queue<T>: Default + Send + Sync {
    /// The right to pop. For a queue with many consumers it is `&Self`.
    type Consumer<'a>: Dequeue<T> + Send
    where
        Self: 'a;

    /// Puts `value` at the back.
    fn push(&self, value: T);

    /// Hands out the right to pop, until the handle is dropped.
    ///
    /// # Errors
    ///
    /// If the queue allows one consumer and already has it.
    fn consumer(&self) -> Result<Self::Consumer<'_>, RoleTaken>;
}

/// The consuming end of a [`Queue`].
pub trait Dequeue<T> {
    /// Takes the front value, or returns `None` if there is none.
    fn pop(&mut self) -> Option<T>;
}
