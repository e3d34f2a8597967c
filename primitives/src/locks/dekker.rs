use super::RawLock;
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Release};

/// Dekker's lock for two threads: when both ask, the one whose turn it is not steps back.
///
/// - **Progress:** starvation-free.
/// - **Fairness:** a thread that has stepped back can be overtaken until it next runs.
/// - **Needs:** loads, stores and a fence.
#[derive(Debug)]
pub struct Dekker<F: Form = Classic> {
    wants: [F::Word; 2],
    turn: F::Word,
}

// SAFETY: a thread enters only after raising its flag, fencing, and seeing the other flag down. Of
// two such fences one is later, and its thread sees the other's flag. A flag is lowered with
// `Release` and seen down with `Acquire`.
unsafe impl<F: Form> RawLock for Dekker<F> {
    const MAX_PARTICIPANTS: usize = 2;
    const UNWINDS_CLEANLY: bool = true;

    fn new(_: usize) -> Self {
        Self {
            wants: [0, 0].map(Word::new),
            turn: Word::new(0),
        }
    }

    unsafe fn acquire(&self, me: usize) {
        let (mine, theirs) = (&self.wants[me], &self.wants[1 - me]);
        mine.store(1, Release);
        F::fence();
        if theirs.load(Acquire) == 0 {
            return;
        }
        if self.turn.load(Acquire) != me as u64 {
            mine.store(0, Release);
            F::wait_until([&self.turn], |[turn]| turn == me as u64);
            mine.store(1, Release);
            F::fence();
        }
        // The turn stays here until this thread releases, so it never steps back twice.
        F::wait_until([theirs], |[wants]| wants == 0);
    }

    unsafe fn release(&self, me: usize) {
        self.turn.release_with(1 - me as u64, Release);
        self.wants[me].release_with(0, Release);
    }
}
