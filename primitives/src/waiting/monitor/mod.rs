use std::ops::DerefMut;

mod handoff;
mod schedule;
mod t_guard;
mod transactional;
mod visit;

pub use handoff::{HandoffGuard, HandoffMonitor};
pub use t_guard::TMonitorGuard;
pub use transactional::TMonitor;
pub use visit::Visit;

/// A value that one thread at a time may use, with numbered conditions to wait on.
///
/// Threads enter, and leave each condition, first come, first served. The signaller picks the
/// discipline by the method it calls:
///
/// | `signal_and_` | the signaller | the signalled thread |
/// | --- | --- | --- |
/// | [`continue`](MonitorGuard::signal_and_continue) | stays | joins the entry queue |
/// | [`return`](MonitorGuard::signal_and_return) | leaves | runs next |
/// | [`wait`](MonitorGuard::signal_and_wait) | joins the entry queue | runs next |
/// | [`urgent_wait`](MonitorGuard::signal_and_urgent_wait) | queues ahead of all entrants | runs next |
///
/// A thread that runs next finds the value as the signaller left it. After `signal_and_continue`
/// it must test its condition again. A signal with no waiter is forgotten.
///
/// ```
/// use hytm_primitives::waiting::{HandoffMonitor, Monitor, MonitorGuard};
///
/// const FILLED: usize = 0;
/// let mailbox = HandoffMonitor::new(None, 1);
/// std::thread::scope(|scope| {
///     scope.spawn(|| {
///         let mut slot = mailbox.enter();
///         *slot = Some("hello");
///         slot.signal_and_return(FILLED);
///     });
///     let mut slot = mailbox.enter();
///     if slot.is_none() {
///         slot.wait(FILLED);
///     }
///     assert_eq!(slot.take(), Some("hello"));
/// });
/// ```
pub trait Monitor<T>: Sized + Send + Sync {
    /// Proof of being inside. Dropping it leaves the monitor, as a panic does.
    type Guard<'a>: MonitorGuard<Target = T>
    where
        Self: 'a;

    /// Guards `value`, with conditions numbered from zero up to but not including `conditions`.
    ///
    /// # Panics
    ///
    /// If `conditions` is over 65,536.
    fn new(value: T, conditions: usize) -> Self;

    /// Sleeps until it is the caller's turn. Entering twice on one thread deadlocks.
    fn enter(&self) -> Self::Guard<'_>;

    /// How many threads are in the entry queue.
    fn entering(&self) -> usize;

    /// How many threads wait on `condition`.
    ///
    /// # Panics
    ///
    /// If there is no such condition.
    fn waiting(&self, condition: usize) -> usize;
}

/// What the thread inside a [`Monitor`] can do.
///
/// # Panics
///
/// Every method panics, before it has any effect, if there is no such condition.
pub trait MonitorGuard: DerefMut + Sized {
    /// Lets others in, and sleeps until `condition` is signalled. There are no spurious wake-ups.
    fn wait(&mut self, condition: usize);

    /// Moves the longest waiter to the back of the entry queue.
    fn signal_and_continue(&mut self, condition: usize);

    /// Leaves, handing the monitor to the longest waiter if there is one.
    fn signal_and_return(self, condition: usize);

    /// If there is a waiter, hands the monitor to it and goes to the back of the entry queue.
    fn signal_and_wait(&mut self, condition: usize);

    /// If there is a waiter, hands the monitor to it and resumes before any thread in the entry
    /// queue. Such signallers resume in the order in which they signalled.
    fn signal_and_urgent_wait(&mut self, condition: usize);
}
