use lock_api::{GuardSend, RawMutex};

use crate::form::Hold::Exclusive;
use crate::form::{Classic, Delay, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

const FREE: u64 = 0;
const HELD: u64 = 1;

/// A spin lock whose waiters change the word only if they find it free.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none.
/// - **Needs:** compare-and-swap.
#[derive(Debug)]
pub struct CompareAndSwap<F: Form = Classic> {
    state: F::Word,
}

// SAFETY: only one caller replaces each `FREE`, and its `Acquire` pairs with the store in `unlock`.
unsafe impl<F: Form> RawMutex for CompareAndSwap<F> {
    const INIT: Self = Self { state: Word::ZERO };
    type GuardMarker = GuardSend;

    fn lock(&self) {
        if self.state.cancel_release(Exclusive) {
            return;
        }
        let mut waiter = F::Waiter::default();
        while let Err(busy) = self.state.compare_and_swap(FREE, HELD, Acquire) {
            F::pause(&mut waiter, &self.state, busy, Delay::Spins(1));
        }
    }

    fn try_lock(&self) -> bool {
        F::Word::is_writable() && self.state.compare_and_swap(FREE, HELD, Acquire).is_ok()
    }

    unsafe fn unlock(&self) {
        self.state.release_with(FREE, Release);
    }

    fn is_locked(&self) -> bool {
        self.state.load(Relaxed) != FREE
    }
}
