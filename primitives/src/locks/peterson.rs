use super::RawLock;
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::Release;

/// Peterson's lock for two threads: each offers to wait, and the later offer stands.
///
/// - **Progress:** starvation-free.
/// - **Fairness:** first come, first served.
/// - **Needs:** loads, stores and a fence.
#[derive(Debug)]
pub struct Peterson<F: Form = Classic> {
    wants: [F::Word; 2],
    gives_way: F::Word,
}

// SAFETY: the thread whose offer is later sees the other's flag, because a fence follows that flag
// and another follows its own offer. Either store that lets it in is a `Release` made outside the
// other's critical section, and the wait acquires it.
unsafe impl<F: Form> RawLock for Peterson<F> {
    const MAX_PARTICIPANTS: usize = 2;
    const UNWINDS_CLEANLY: bool = true;

    fn new(_: usize) -> Self {
        Self {
            wants: [0, 0].map(Word::new),
            gives_way: Word::new(0),
        }
    }

    unsafe fn acquire(&self, me: usize) {
        self.wants[me].store(1, Release);
        F::fence();
        self.gives_way.store(me as u64, Release);
        F::fence();
        F::wait_until(
            [&self.wants[1 - me], &self.gives_way],
            |[rival_wants, gives_way]| rival_wants == 0 || gives_way != me as u64,
        );
    }

    unsafe fn release(&self, me: usize) {
        self.wants[me].release_with(0, Release);
    }
}
