use super::RawLock;
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Release};

/// Kessels's lock for two threads: [`Peterson`](super::Peterson)'s, with one writer for each word.
///
/// - **Progress:** starvation-free.
/// - **Fairness:** first come, first served.
/// - **Needs:** loads, single-writer stores and a fence.
#[derive(Debug)]
pub struct Kessels<F: Form = Classic> {
    wants: [F::Word; 2],
    /// Their exclusive or is the thread that gives way.
    halves: [F::Word; 2],
}

// SAFETY: when both threads want the lock, the halves name exactly one to wait. A fence separates
// every store from the next load, and every load acquires a `Release` store.
unsafe impl<F: Form> RawLock for Kessels<F> {
    const MAX_PARTICIPANTS: usize = 2;
    const UNWINDS_CLEANLY: bool = true;

    fn new(_: usize) -> Self {
        Self {
            wants: [0, 0].map(Word::new),
            halves: [0, 0].map(Word::new),
        }
    }

    unsafe fn acquire(&self, me: usize) {
        let rival = 1 - me;
        self.wants[me].store(1, Release);
        F::fence();
        let rival_half = self.halves[rival].load(Acquire);
        self.halves[me].store(rival_half ^ me as u64, Release);
        F::fence();
        F::wait_until(
            [&self.wants[rival], &self.halves[rival]],
            |[rival_wants, half]| rival_wants == 0 || half != rival_half,
        );
    }

    unsafe fn release(&self, me: usize) {
        self.wants[me].release_with(0, Release);
    }
}
