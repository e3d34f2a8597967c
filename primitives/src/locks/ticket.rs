use lock_api::{GuardSend, RawMutex};

use crate::form::Hold::Exclusive;
use crate::form::{Classic, Delay, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

const SPINS_PER_PLACE: u32 = 8;
/// Further back than this, a longer delay only risks missing the turn.
const MOST_PLACES: u64 = 128;

/// The ticket lock: draw a number and wait for it, looking less often from further back.
///
/// - **Progress:** starvation-free.
/// - **Fairness:** first come, first served.
/// - **Needs:** fetch-and-add; compare-and-swap for `try_lock`.
#[derive(Debug)]
pub struct Ticket<F: Form = Classic> {
    next: F::Word,
    serving: F::Word,
}

// SAFETY: each ticket is drawn once, and only its holder moves `serving` past it, with a `Release`
// that pairs with the `Acquire` loads here.
unsafe impl<F: Form> RawMutex for Ticket<F> {
    const INIT: Self = Self {
        next: Word::ZERO,
        serving: Word::ZERO,
    };
    type GuardMarker = GuardSend;

    fn lock(&self) {
        if self.serving.cancel_release(Exclusive) {
            return;
        }
        let ticket = self.next.fetch_add(1, Relaxed);
        let mut waiter = F::Waiter::default();
        loop {
            let serving = self.serving.load(Acquire);
            if serving == ticket {
                return;
            }
            let places = ticket.wrapping_sub(serving).min(MOST_PLACES) as u32;
            let delay = Delay::Spins(places * SPINS_PER_PLACE);
            F::pause(&mut waiter, &self.serving, serving, delay);
        }
    }

    fn try_lock(&self) -> bool {
        let serving = self.serving.load(Acquire);
        let after = serving.wrapping_add(1);
        F::Word::is_writable() && self.next.compare_and_swap(serving, after, Relaxed).is_ok()
    }

    unsafe fn unlock(&self) {
        let served = self.serving.load(Relaxed);
        self.serving.release_with(served.wrapping_add(1), Release);
    }

    fn is_locked(&self) -> bool {
        self.serving.load(Acquire) != self.next.load(Relaxed)
    }
}
