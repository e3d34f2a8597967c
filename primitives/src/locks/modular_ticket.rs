use super::RawLock;
use crate::form::Hold::Exclusive;
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{self, Relaxed, Release};

/// Where each number sits in the word.
const SERVING: u32 = 0;
const NEXT: u32 = 32;

/// A ticket lock for n threads that keeps both numbers, modulo n, in one word of n² states.
///
/// - **Progress:** starvation-free once the ticket is drawn. Drawing and releasing are lock-free.
/// - **Fairness:** first come, first served.
/// - **Needs:** general read-modify-write.
#[derive(Debug)]
pub struct ModularTicket<F: Form = Classic> {
    numbers: F::Word,
    participants: u64,
}

fn number(numbers: u64, which: u32) -> u64 {
    (numbers >> which) & u64::from(u32::MAX)
}

/// Steps one number and returns what it was.
fn advance(numbers: &impl Word, which: u32, participants: u64, order: Ordering) -> u64 {
    let (Ok(before) | Err(before)) = numbers.update(order, |numbers| {
        let old = number(numbers, which);
        let new = if old + 1 == participants { 0 } else { old + 1 };
        Some(numbers ^ ((old ^ new) << which))
    });
    number(before, which)
}

// SAFETY: at most n tickets are out, so they differ modulo n. The wait acquires the `Release` that
// advanced `SERVING`, or an update that continues its release sequence.
unsafe impl<F: Form> RawLock for ModularTicket<F> {
    const UNWINDS_CLEANLY: bool = true;

    fn new(participants: usize) -> Self {
        Self {
            numbers: Word::new(0),
            participants: participants as u64,
        }
    }

    unsafe fn acquire(&self, _: usize) {
        let ticket = advance(&self.numbers, NEXT, self.participants, Relaxed);
        F::wait_until([&self.numbers], |[numbers]| {
            number(numbers, SERVING) == ticket
        });
    }

    unsafe fn release(&self, _: usize) {
        let participants = self.participants;
        self.numbers.release(Exclusive, move |numbers| {
            advance(numbers, SERVING, participants, Release)
        });
    }
}
