use super::raw::{PaddedWords, RawLock, padded_zeros};
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::Release;

/// The filter lock for n threads: n - 1 levels, each of which holds back its latest arrival.
///
/// - **Progress:** starvation-free.
/// - **Fairness:** a waiter can be overtaken any number of times.
/// - **Needs:** loads, stores and a fence. Entering takes O(n²) loads, even alone.
#[derive(Debug)]
pub struct Filter<F: Form = Classic> {
    /// The level that each thread is trying to pass, counted from one. Zero is outside.
    levels: PaddedWords<F::Word>,
    latest_arrivals: PaddedWords<F::Word>,
}

// SAFETY: at most n - k threads are past level k, by the argument and the fences of `Peterson`.
unsafe impl<F: Form> RawLock for Filter<F> {
    const UNWINDS_CLEANLY: bool = true;

    fn new(participants: usize) -> Self {
        Self {
            levels: padded_zeros(participants),
            latest_arrivals: padded_zeros(participants.saturating_sub(1)),
        }
    }

    unsafe fn acquire(&self, me: usize) {
        for (level, latest) in (1..).zip(&self.latest_arrivals) {
            self.levels[me].store(level, Release);
            F::fence();
            latest.store(me as u64, Release);
            F::fence();
            for rival in (0..self.levels.len()).filter(|&rival| rival != me) {
                F::wait_until([&self.levels[rival], latest], |[rival_level, latest]| {
                    rival_level < level || latest != me as u64
                });
            }
        }
    }

    unsafe fn release(&self, me: usize) {
        self.levels[me].release_with(0, Release);
    }
}
