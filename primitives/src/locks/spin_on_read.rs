use lock_api::{GuardSend, RawMutex};

use super::TestAndSet;
use crate::form::Hold::Exclusive;
use crate::form::{Classic, Form, Word};

/// The test-and-test-and-set lock (TTAS): waiters spin on a read, in their own caches.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none. Each release sets off a race among all waiters.
/// - **Needs:** test-and-set and loads.
#[derive(Debug)]
pub struct SpinOnRead<F: Form = Classic>(TestAndSet<F>);

// SAFETY: only the waiting differs from `TestAndSet`.
unsafe impl<F: Form> RawMutex for SpinOnRead<F> {
    const INIT: Self = Self(TestAndSet::INIT);
    type GuardMarker = GuardSend;

    fn lock(&self) {
        if self.0.bit.cancel_release(Exclusive) {
            return;
        }
        while !self.try_lock() {
            self.0.wait_until_free();
        }
    }

    fn try_lock(&self) -> bool {
        !self.0.is_locked() && self.0.try_lock()
    }

    unsafe fn unlock(&self) {
        // SAFETY: the caller holds the lock.
        unsafe { self.0.unlock() }
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}
