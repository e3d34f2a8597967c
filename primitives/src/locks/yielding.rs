use lock_api::{GuardSend, RawMutex};

use super::TestAndSet;
use crate::form::{Classic, Delay, Form};

/// A test-and-set lock whose waiters never spin: each failure gives the core to another thread.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none.
/// - **Needs:** test-and-set, and a scheduler to yield to.
#[derive(Debug)]
pub struct Yielding<F: Form = Classic>(TestAndSet<F>);

// SAFETY: only the waiting differs from `TestAndSet`.
unsafe impl<F: Form> RawMutex for Yielding<F> {
    const INIT: Self = Self(TestAndSet::INIT);
    type GuardMarker = GuardSend;

    fn lock(&self) {
        self.0.lock_with(|| Delay::Yield);
    }

    fn try_lock(&self) -> bool {
        self.0.try_lock()
    }

    unsafe fn unlock(&self) {
        // SAFETY: the caller holds the lock.
        unsafe { self.0.unlock() }
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}
