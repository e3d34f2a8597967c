use lock_api::{GuardSend, RawMutex, RawRwLock};

use super::Ticket;
use crate::form::Hold::{Exclusive, Shared};
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// In `arrived`: a writer is inside, or waits only for the readers that came before it.
const WRITER: u64 = 1;
/// In `arrived`: flips as each writer leaves, so that a slow reader can tell it from the next.
const PHASE: u64 = 2;
/// The other bits of both words count readers, wrapping around.
const READER: u64 = 4;
const FLAGS: u64 = WRITER | PHASE;

/// A phase-fair reader-writer lock: one writer, then all the readers that waited, and so on.
///
/// - **Progress:** starvation-free, unless a reader locks again while it reads.
/// - **Fairness:** a reader waits for at most one writer. Writers are first come, first served
///   among themselves, and the first in line waits only for the readers that came before it.
/// - **Needs:** fetch-and-add; compare-and-swap for the `try` methods.
#[derive(Debug)]
pub struct Alternating<F: Form = Classic> {
    writers: Ticket<F>,
    arrived: F::Word,
    departed: F::Word,
    /// The flags of `arrived` under which a writer last got in. Those of the next writer differ.
    entered: F::Word,
}

// SAFETY: `writers` admits one writer, whose mark in `arrived` splits the readers in two. It waits
// for the earlier ones, acquiring their `Release` of `departed`. The later ones wait for it,
// acquiring its `Release` of `arrived`.
unsafe impl<F: Form> RawRwLock for Alternating<F> {
    const INIT: Self = Self {
        writers: Ticket::INIT,
        arrived: Word::ZERO,
        departed: Word::ZERO,
        entered: Word::ZERO,
    };
    type GuardMarker = GuardSend;

    fn lock_shared(&self) {
        if self.departed.cancel_release(Shared) {
            return;
        }
        let flags = self.arrived.fetch_add(READER, Acquire) & FLAGS;
        if flags & WRITER != 0 {
            F::wait_until([&self.arrived], |[arrived]| arrived & FLAGS != flags);
        }
    }

    fn try_lock_shared(&self) -> bool {
        let join = |arrived: u64| (arrived & WRITER == 0).then(|| arrived.wrapping_add(READER));
        F::Word::is_writable() && self.arrived.update(Acquire, join).is_ok()
    }

    unsafe fn unlock_shared(&self) {
        self.departed
            .release(Shared, |departed| departed.fetch_add(READER, Release));
    }

    fn lock_exclusive(&self) {
        self.writers.lock();
        if self.arrived.cancel_release(Exclusive) {
            return;
        }
        let earlier = self.arrived.fetch_add(WRITER, Relaxed);
        F::wait_until([&self.departed], |[departed]| departed == earlier & !FLAGS);
        self.entered.store(earlier & PHASE | WRITER, Relaxed);
    }

    fn try_lock_exclusive(&self) -> bool {
        if !self.writers.try_lock() {
            return false;
        }
        let departed = self.departed.load(Acquire);
        let mark = |arrived| (arrived & !FLAGS == departed).then_some(arrived | WRITER);
        let Ok(earlier) = self.arrived.update(Relaxed, mark) else {
            // SAFETY: it was taken just above.
            unsafe { self.writers.unlock() };
            return false;
        };
        self.entered.store(earlier & PHASE | WRITER, Relaxed);
        true
    }

    unsafe fn unlock_exclusive(&self) {
        // Only the writer changes the flags, so one addition clears `WRITER` and flips `PHASE`.
        let flags = self.arrived.load(Relaxed) & FLAGS;
        let change = (flags ^ FLAGS).wrapping_sub(flags);
        self.arrived
            .release(Exclusive, move |arrived| arrived.fetch_add(change, Release));
        // SAFETY: a writer holds `writers`.
        unsafe { self.writers.unlock() };
    }

    fn is_locked(&self) -> bool {
        self.departed.load(Acquire) != self.arrived.load(Relaxed) & !PHASE
    }

    fn is_locked_exclusive(&self) -> bool {
        // Pairs with `unlock_exclusive`, so that `entered` is no older than the last writer to leave.
        let flags = self.arrived.load(Acquire) & FLAGS;
        flags & WRITER != 0 && self.entered.load(Relaxed) == flags
    }
}
