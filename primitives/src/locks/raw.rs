//! The trait of the whole family.

use crossbeam_utils::CachePadded;
use lock_api::RawMutex;

use crate::form::Word;

/// A mutual exclusion algorithm whose callers are numbered from zero. [`Lock`](super::Lock) is its
/// safe interface.
///
/// # Safety
///
/// From the return of `acquire` until the matching `release`, no other `acquire` may return, and
/// each `release` must happen before the next `acquire` returns.
pub unsafe trait RawLock: Sized {
    /// The most participants that the algorithm takes.
    const MAX_PARTICIPANTS: usize = 1 << 16;

    /// Whether an `acquire` that panics leaves no trace of `me`, so that the number can be used again.
    #[doc(hidden)]
    const UNWINDS_CLEANLY: bool = false;

    /// A free lock for between one and [`MAX_PARTICIPANTS`](Self::MAX_PARTICIPANTS) participants.
    fn new(participants: usize) -> Self;

    /// Waits for the lock and takes it.
    ///
    /// # Safety
    ///
    /// The lock must have been made for an allowed number of participants, and `me` be below it.
    /// Every earlier `acquire` by `me` must have been released, in a call that happens before this.
    unsafe fn acquire(&self, me: usize);

    /// Gives the lock up. Inside a transaction, a [`Transactional`](crate::Transactional) lock
    /// counts as released only when the attempt has ended.
    ///
    /// # Safety
    ///
    /// `me` must hold the lock, and have acquired it on this thread.
    unsafe fn release(&self, me: usize);
}

// SAFETY: `RawMutex` makes the same promise without needing to know the caller.
unsafe impl<R: RawMutex> RawLock for R {
    const UNWINDS_CLEANLY: bool = true;

    fn new(_: usize) -> Self {
        let lock = R::INIT;
        // Looking at the words allocates them now, rather than in somebody's first `acquire`.
        lock.is_locked();
        lock
    }

    #[inline]
    unsafe fn acquire(&self, _: usize) {
        self.lock();
    }

    #[inline]
    unsafe fn release(&self, _: usize) {
        // SAFETY: the caller holds the lock, on this thread.
        unsafe { self.unlock() }
    }
}

/// Words that each have a cache line to themselves.
pub(super) type PaddedWords<W> = Box<[CachePadded<W>]>;

pub(super) fn padded_zeros<W: Word>(count: usize) -> PaddedWords<W> {
    (0..count).map(|_| CachePadded::new(W::new(0))).collect()
}
