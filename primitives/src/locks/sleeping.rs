use lock_api::{GuardSend, RawMutex};

use crate::form::Hold::Exclusive;
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

const FREE: u64 = 0;
const HELD: u64 = 1;
/// Held, and somebody may be asleep.
const CONTENDED: u64 = 2;

/// A lock whose waiters sleep. Without contention it makes no system call.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none. A running thread can take the lock before the one that was woken for it.
/// - **Needs:** compare-and-swap, swap, and a way to sleep on a word.
#[derive(Debug)]
pub struct Sleeping<F: Form = Classic> {
    state: F::Word,
    sleepers: F::Sleepers,
}

impl<F: Form> Sleeping<F> {
    #[cold]
    fn lock_contended(&self) {
        // A thread that slept cannot know whether others still do, so it leaves the mark on.
        while self.state.swap(CONTENDED, Acquire) != FREE {
            F::sleep(&self.sleepers, &self.state, CONTENDED);
        }
    }
}

// SAFETY: only one caller replaces each `FREE`, and its `Acquire` pairs with the swap in `unlock`.
unsafe impl<F: Form> RawMutex for Sleeping<F> {
    const INIT: Self = Self {
        state: Word::ZERO,
        sleepers: F::NO_SLEEPERS,
    };
    type GuardMarker = GuardSend;

    fn lock(&self) {
        if !self.try_lock() && !self.state.cancel_release(Exclusive) {
            self.lock_contended();
        }
    }

    fn try_lock(&self) -> bool {
        F::Word::is_writable() && self.state.compare_and_swap(FREE, HELD, Acquire).is_ok()
    }

    unsafe fn unlock(&self) {
        let before = self
            .state
            .release(Exclusive, |state| state.swap(FREE, Release));
        if before == Some(CONTENDED) {
            F::wake_one(&self.sleepers);
        }
    }

    fn is_locked(&self) -> bool {
        self.state.load(Relaxed) != FREE
    }
}
