use lock_api::{GuardSend, RawMutex};

use super::TestAndSet;
use crate::form::{Classic, Delay, Form};

const MOST_SPINS: u32 = 1024;

/// A test-and-set lock whose waiters double their delay after each failure, up to 1,024 spins.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none. It favours newcomers, whose delay is still short.
/// - **Needs:** test-and-set.
#[derive(Debug)]
pub struct ExponentialBackoff<F: Form = Classic>(TestAndSet<F>);

// SAFETY: only the waiting differs from `TestAndSet`.
unsafe impl<F: Form> RawMutex for ExponentialBackoff<F> {
    const INIT: Self = Self(TestAndSet::INIT);
    type GuardMarker = GuardSend;

    fn lock(&self) {
        let mut spins = 1;
        self.0.lock_with(|| {
            spins = MOST_SPINS.min(2 * spins);
            Delay::Spins(spins)
        });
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
