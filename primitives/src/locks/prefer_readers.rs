use lock_api::{GuardSend, RawRwLock};

use crate::form::Hold::{Exclusive, Shared};
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// Set while a writer is inside.
const WRITING: u64 = 1;
/// The other 63 bits count the readers that are inside or waiting.
const READER: u64 = 2;

/// A reader-writer lock that lets a writer in only when no reader is inside or waiting.
///
/// - **Progress:** deadlock-free. Readers never starve, and may lock again while they read.
/// - **Fairness:** no writer overtakes a reader. Writers can starve.
/// - **Needs:** fetch-and-add and compare-and-swap.
#[derive(Debug)]
pub struct PreferReaders<F: Form = Classic> {
    state: F::Word,
}

// SAFETY: a writer enters only from zero, and a reader only when it is counted and sees no writer.
// Every write is a read-modify-write, so each `Acquire` pairs with all earlier unlocks.
unsafe impl<F: Form> RawRwLock for PreferReaders<F> {
    const INIT: Self = Self { state: Word::ZERO };
    type GuardMarker = GuardSend;

    fn lock_shared(&self) {
        if self.state.cancel_release(Shared) {
            return;
        }
        if self.state.fetch_add(READER, Acquire) & WRITING != 0 {
            F::wait_until([&self.state], |[state]| state & WRITING == 0);
        }
    }

    fn try_lock_shared(&self) -> bool {
        let join = |state| (state & WRITING == 0).then(|| state + READER);
        F::Word::is_writable() && self.state.update(Acquire, join).is_ok()
    }

    unsafe fn unlock_shared(&self) {
        self.state
            .release(Shared, |state| state.fetch_sub(READER, Release));
    }

    fn lock_exclusive(&self) {
        if self.state.cancel_release(Exclusive) {
            return;
        }
        while !self.try_lock_exclusive() {
            F::wait_until([&self.state], |[state]| state == 0);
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
        self.state.load(Relaxed) != 0
    }

    fn is_locked_exclusive(&self) -> bool {
        self.state.load(Relaxed) & WRITING != 0
    }
}
