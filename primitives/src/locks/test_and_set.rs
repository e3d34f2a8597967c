use lock_api::{GuardSend, RawMutex};

use crate::form::Hold::Exclusive;
use crate::form::{Classic, Delay, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

const FREE: u64 = 0;
const HELD: u64 = 1;

/// The simplest spin lock: set a bit until it turns out to have been clear.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none. Every try by a waiter also takes the cache line from the holder.
/// - **Needs:** test-and-set.
#[derive(Debug)]
pub struct TestAndSet<F: Form = Classic> {
    pub(super) bit: F::Word,
}

impl<F: Form> TestAndSet<F> {
    /// Takes the lock, pausing for `next_delay()` after each failure.
    #[inline]
    pub(super) fn lock_with(&self, mut next_delay: impl FnMut() -> Delay) {
        if self.bit.cancel_release(Exclusive) {
            return;
        }
        let mut waiter = F::Waiter::default();
        while !self.try_lock() {
            F::pause(&mut waiter, &self.bit, HELD, next_delay());
        }
    }

    pub(super) fn wait_until_free(&self) {
        F::wait_until([&self.bit], |[bit]| bit == FREE);
    }
}

// SAFETY: only one swap finds each `FREE`, and its `Acquire` pairs with the store in `unlock`.
unsafe impl<F: Form> RawMutex for TestAndSet<F> {
    const INIT: Self = Self { bit: Word::ZERO };
    type GuardMarker = GuardSend;

    fn lock(&self) {
        self.lock_with(|| Delay::Spins(1));
    }

    fn try_lock(&self) -> bool {
        F::Word::is_writable() && self.bit.swap(HELD, Acquire) == FREE
    }

    unsafe fn unlock(&self) {
        self.bit.release_with(FREE, Release);
    }

    fn is_locked(&self) -> bool {
        self.bit.load(Relaxed) == HELD
    }
}
