//! The seam at which `hytm` adds its hardware path. It is not part of the stable API.

pub use crate::counters::{Counters, Event};
pub use crate::run::{atomically, atomically_async, atomically_timeout, read_only, try_atomically};

/// Why the engine gives up an isolated section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cancel {
    /// A software commit owns a variable, or a transaction with priority has touched it.
    Owned,
    /// The closure retried, failed of its own accord, or panicked.
    NeedsSoftware,
}

/// A point in a software commit, at which a test can stop the committing thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The descriptor is filled in.
    Published,
    /// The cell at this position in address order is owned.
    Acquired(usize),
    /// The clock has been read.
    Stamped,
    /// The reads have been checked.
    Validated,
    /// The outcome is fixed.
    Decided,
    /// The cell at this position is no longer owned.
    Released(usize),
    /// Helpers are shut out, and sleepers not yet woken.
    Closed,
}

/// Chooses how each transaction runs. One value serves one call.
///
/// # Safety
///
/// From the moment `enter_section` returns true until `commit_section` or `cancel_section`, all
/// that the thread does must appear to other threads as one sequentially consistent step. No
/// method may unwind or run a transaction.
pub unsafe trait Dispatch {
    /// Opens an isolated section for the next attempt, or returns false to run it in software.
    #[inline]
    fn enter_section(&mut self, _counters: &Counters) -> bool {
        false
    }

    /// Ends the section, keeping its effects.
    fn commit_section(&mut self) {}

    /// Ends a section that has written no variable. It may roll back to `enter_section`.
    fn cancel_section(&mut self, _why: Cancel) {}

    /// An attempt has committed in a section, which has now ended.
    #[inline]
    fn committed_in_section(&mut self, _counters: &Counters) {}

    /// A software attempt has committed.
    #[inline]
    fn committed_in_software(&mut self, _counters: &Counters) {}

    /// This thread's commit has got as far as `step`.
    #[inline]
    fn reached(&mut self, _step: Step) {}

    /// The conflicts after which even a short transaction takes priority.
    const CONFLICTS_BEFORE_PRIORITY: u32 = 10;
}

/// Runs everything in software, and counts no commits.
#[derive(Clone, Copy, Debug)]
pub struct Software;

// SAFETY: it never opens a section.
unsafe impl Dispatch for Software {}

/// Whether this thread is running a transaction's closure.
pub fn in_transaction() -> bool {
    crate::local::Local::current().is_some_and(|local| local.in_attempt())
}

/// Runs `work` now, or when this thread's attempt ends, however it ends.
pub fn after_attempt<F: FnOnce() + 'static>(work: F) {
    unsafe fn call<F: FnOnce()>(work: *mut ()) {
        // SAFETY: it is the box made below.
        unsafe { Box::from_raw(work.cast::<F>())() }
    }
    let work = Box::into_raw(Box::new(work)).cast();
    // SAFETY: a discarded item is destroyed once, on this thread.
    crate::local::Local::enter().discard(unsafe { crate::reclaim::Garbage::new(work, call::<F>) });
}

/// Borrows the committed value, as no part of any transaction.
pub fn with_committed<T: Send + Sync + 'static, R>(
    var: &crate::TVar<T>,
    f: impl FnOnce(&T) -> R,
) -> R {
    var.with_committed(f)
}
