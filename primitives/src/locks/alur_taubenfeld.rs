use lock_api::RawMutex;

use super::TestAndSet;
use super::raw::{PaddedWords, RawLock, padded_zeros};
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Relaxed, Release};

/// Alur and Taubenfeld's lock for n threads: a test-and-set lock made fair by a rotating turn.
///
/// Each release offers the lock to one thread. If that thread is waiting, the lock passes straight
/// to it without ever being free.
///
/// - **Progress:** starvation-free.
/// - **Fairness:** a waiter is overtaken at most n times.
/// - **Needs:** test-and-set, loads and stores. Without contention it takes O(1) steps.
#[derive(Debug)]
pub struct AlurTaubenfeld<F: Form = Classic> {
    inner: TestAndSet<F>,
    /// Raised by its thread, and lowered only by the holder.
    waiting: PaddedWords<F::Word>,
    /// Used only by the holder.
    turn: F::Word,
}

impl<F: Form> AlurTaubenfeld<F> {
    fn after(&self, participant: usize) -> usize {
        if participant + 1 == self.waiting.len() {
            0
        } else {
            participant + 1
        }
    }
}

// SAFETY: a release either frees `inner` or lowers one waiter's flag, never both. Lowering it is a
// `Release` that the waiter's wait acquires. Flags are lowered under the lock, so the holder never
// sees one that is left over from an earlier request.
unsafe impl<F: Form> RawLock for AlurTaubenfeld<F> {
    const UNWINDS_CLEANLY: bool = true;

    fn new(participants: usize) -> Self {
        Self {
            inner: TestAndSet::new(participants),
            waiting: padded_zeros(participants),
            turn: Word::new(0),
        }
    }

    unsafe fn acquire(&self, me: usize) {
        let flag = &*self.waiting[me];
        flag.store(1, Relaxed);
        while !self.inner.try_lock() {
            let [waiting, _] = F::wait_until([flag, &self.inner.bit], |[waiting, held]| {
                waiting == 0 || held == 0
            });
            if waiting == 0 {
                return;
            }
        }
        flag.store(0, Relaxed);
    }

    unsafe fn release(&self, me: usize) {
        let turn = self.turn.load(Relaxed) as usize;
        let heir = if turn == me { self.after(me) } else { turn };
        self.turn.release_with(self.after(heir) as u64, Relaxed);
        if self.waiting[heir].load(Relaxed) == 1 {
            self.waiting[heir].release_with(0, Release);
        } else {
            // SAFETY: the caller holds `inner`, by taking or by inheriting it.
            unsafe { self.inner.unlock() }
        }
    }
}
