//! Critical sections that nobody waits to enter.
//!
//! | trait | classic | transactional |
//! | --- | --- | --- |
//! | [`GuardedSection`] | [`QueuedSection`] | [`TSection`] |
//!
//! A caller hands over its work as a request and gets a [`Reply`], which it can await, wait for or
//! ignore:
//!
//! ```
//! use hytm_primitives::guarded::{GuardedSection, QueuedSection};
//!
//! let log = QueuedSection::new(Vec::new());
//! std::thread::scope(|scope| {
//!     for n in 0..4 {
//!         let log = &log;
//!         scope.spawn(move || log.submit(move |log| log.push(n)));
//!     }
//! });
//! assert_eq!(log.submit(|log| log.len()).wait(), 4);
//! ```
//!
//! On Unix there are also the two user-space forms of interrupt control. `MaskedSection` holds
//! signals off, and `DeferredHandler` lets them in but queues their work in a [`QueuedSection`].

#[cfg(all(unix, not(hytm_loom)))]
mod deferred_handler;
#[cfg(all(unix, not(hytm_loom)))]
mod masked_section;
mod queued_section;
mod reply;
#[cfg(all(unix, not(hytm_loom)))]
mod signal_number;
#[cfg(all(unix, not(hytm_loom)))]
mod stand_in;
mod t_section;

pub use queued_section::QueuedSection;
pub use reply::Reply;
pub use t_section::TSection;
#[cfg(all(unix, not(hytm_loom)))]
pub use {deferred_handler::DeferredHandler, masked_section::MaskedSection};

use crate::sealed::Sealed;

impl<T> Sealed for QueuedSection<T> {}
impl<T> Sealed for TSection<T> {}

/// A value that changes by one request at a time, without any caller waiting for its turn.
///
/// This trait is sealed.
pub trait GuardedSection<T>: Sealed + Sized + Send + Sync {
    /// Guards `value`.
    fn new(value: T) -> Self;

    /// Has `request` run on the value, by this thread or another. One thread's requests run in order.
    ///
    /// The transactional form may run it more than once, keeping only the last run's changes.
    ///
    /// If it panics, the panic goes to the reply and later requests still run. The changes made
    /// before the panic stay in the classic form and are discarded in the transactional one.
    ///
    /// # Panics
    ///
    /// The transactional form panics inside a transaction.
    fn submit<R: Send + 'static>(
        &self,
        request: impl FnMut(&mut T) -> R + Send + 'static,
    ) -> Reply<R>;
}
