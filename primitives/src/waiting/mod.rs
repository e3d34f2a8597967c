//! Ways for a thread to sleep until another has done something.
//!
//! | trait | classic | transactional |
//! | --- | --- | --- |
//! | [`Signal`] | [`CondvarSignal`] | [`TSignal`] |
//! | [`Semaphore`] | [`LockingSemaphore`], [`NonBlockingSemaphore`] | [`TSemaphore`] |
//! | [`CriticalRegion`] | [`CondvarRegion`] | [`TRegion`] |
//! | [`Monitor`] | [`HandoffMonitor`] | [`TMonitor`] |
//! | [`BoundedBuffer`] | [`SlotBuffer`], [`RingBuffer`], [`MpmcBuffer`] | [`TSlotBuffer`], [`TRingBuffer`] |
//!
//! On a transactional type, each trait method is a transaction of its own and so panics inside
//! another. The methods that end in `_in` join the caller's transaction and wait by `retry`, so a
//! thread can wait for several things at once, or for either of two:
//!
//! ```
//! use hytm_primitives::waiting::{Signal, TRingBuffer, TSignal};
//!
//! let (jobs, stop) = (TRingBuffer::<u32>::new(8), TSignal::default());
//! stop.raise();
//! let job = hytm::atomically(|tx| {
//!     tx.or(|tx| jobs.take_in(tx).map(Some), |tx| stop.wait_in(tx).map(|()| None))
//! });
//! assert_eq!(job, None);
//! ```

mod buffer;
mod monitor;
mod region;
mod semaphore;
mod signal;

pub use buffer::{
    BoundedBuffer, MAX_BUFFER_CAPACITY, MpmcBuffer, Put, RingBuffer, RingConsumer, RingProducer,
    SlotBuffer, TRingBuffer, TSlotBuffer, Take,
};
pub use monitor::{
    HandoffGuard, HandoffMonitor, Monitor, MonitorGuard, TMonitor, TMonitorGuard, Visit,
};
pub use region::{CondvarRegion, CriticalRegion, TRegion};
pub use semaphore::{LockingSemaphore, NonBlockingSemaphore, Permit, Semaphore, TSemaphore};
pub use signal::{CondvarSignal, Signal, TSignal};
