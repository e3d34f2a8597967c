use lock_api::{GuardSend, RawRwLock};

use crate::form::Hold::{Exclusive, Shared};
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// Bits 0 to 31 count the readers inside.
const READERS: u64 = u32::MAX as u64;
/// Bit 32 is set while a writer is inside.
const WRITING: u64 = 1 << 32;
/// Bits 33 to 63 count the writers that wait. Each is a thread, so they cannot overflow.
const WAITING_WRITER: u64 = 1 << 33;

/// A reader-writer lock that lets a reader in only when no writer is inside or waiting.
///
/// - **Progress:** deadlock-free, unless a reader locks again while it reads.
/// - **Fairness:** no reader overtakes a writer. Readers can starve, and so can one writer among
///   others.
/// - **Needs:** fetch-and-add and compare-and-swap.
///
/// # Panics
///
/// On taking a read lock while 2³² - 1 are held.
#[derive(Debug)]
pub struct PreferWriters<F: Form = Classic> {
    state: F::Word,
}

fn nobody_inside(state: u64) -> bool {
    state & (READERS | WRITING) == 0
}

// SAFETY: entering is one atomic update that checks who is inside. Every write is a
// read-modify-write, so each `Acquire` pairs with all earlier unlocks.
unsafe impl<F: Form> RawRwLock for PreferWriters<F> {
    const INIT: Self = Self { state: Word::ZERO };
    type GuardMarker = GuardSend;

    fn lock_shared(&self) {
        if self.state.cancel_release(Shared) {
            return;
        }
        while !self.try_lock_shared() {
            F::wait_until([&self.state], |[state]| state <= READERS);
        }
    }

    fn try_lock_shared(&self) -> bool {
        if !F::Word::is_writable() {
            return false;
        }
        let joined = self
            .state
            .update(Acquire, |state| (state < READERS).then(|| state + 1));
        assert!(joined != Err(READERS), "too many read locks are held");
        joined.is_ok()
    }

    unsafe fn unlock_shared(&self) {
        self.state
            .release(Shared, |state| state.fetch_sub(1, Release));
    }

    fn lock_exclusive(&self) {
        if self.try_lock_exclusive() || self.state.cancel_release(Exclusive) {
            return;
        }
        self.state.fetch_add(WAITING_WRITER, Relaxed);
        let enter = |state| nobody_inside(state).then(|| state - WAITING_WRITER + WRITING);
        while self.state.update(Acquire, enter).is_err() {
            F::wait_until([&self.state], |[state]| nobody_inside(state));
        }
    }

    fn try_lock_exclusive(&self) -> bool {
        F::Word::is_writable() && self.state.compare_and_swap(0, WRITING, Acquire).is_ok()
    }

    unsafe fn unlock_exclusive(&self) {
        self.state
            .release(Exclusive, |state| state.fetch_sub(WRITING, Release));
    }

    fn is_locked(&self) -> bool {
        !nobody_inside(self.state.load(Relaxed))
    }

    fn is_locked_exclusive(&self) -> bool {
        self.state.load(Relaxed) & WRITING != 0
    }
}

#[cfg(all(test, not(hytm_loom)))]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "too many read locks")]
    fn the_reader_count_never_spills_into_the_writer_bit() {
        let state = Word::new(READERS);
        PreferWriters::<Classic> { state }.try_lock_shared();
    }
}
