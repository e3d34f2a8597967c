use super::raw::{PaddedWords, RawLock, padded_zeros};
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Release};

/// Lamport's bakery lock for n threads: take a number above all in sight, and wait for lower ones.
///
/// - **Progress:** starvation-free.
/// - **Fairness:** first come, first served.
/// - **Needs:** loads, single-writer stores and a fence. Entering takes O(n) loads. Numbers grow
///   while the lock is never idle, but 64 bits last for centuries.
#[derive(Debug)]
pub struct Bakery<F: Form = Classic> {
    choosing: PaddedWords<F::Word>,
    /// Zero for a thread that does not want the lock.
    numbers: PaddedWords<F::Word>,
}

// SAFETY: of two rivals, either one's second fence precedes the other's first, and the other picks
// a higher number, or each sees the other choosing and waits to learn its number. Either way they
// agree on the order. Every load acquires a `Release` store.
unsafe impl<F: Form> RawLock for Bakery<F> {
    const UNWINDS_CLEANLY: bool = true;

    fn new(participants: usize) -> Self {
        Self {
            choosing: padded_zeros(participants),
            numbers: padded_zeros(participants),
        }
    }

    unsafe fn acquire(&self, me: usize) {
        let rivals = (0..self.numbers.len()).filter(|&rival| rival != me);

        self.choosing[me].store(1, Release);
        F::fence();
        let taken = rivals
            .clone()
            .map(|rival| self.numbers[rival].load(Acquire));
        let mine = taken.fold(0, u64::max) + 1;
        self.numbers[me].store(mine, Release);
        self.choosing[me].store(0, Release);
        F::fence();

        for rival in rivals {
            F::wait_until([&self.choosing[rival]], |[choosing]| choosing == 0);
            F::wait_until([&self.numbers[rival]], |[theirs]| {
                theirs == 0 || (mine, me) < (theirs, rival)
            });
        }
    }

    unsafe fn release(&self, me: usize) {
        self.numbers[me].release_with(0, Release);
    }
}
