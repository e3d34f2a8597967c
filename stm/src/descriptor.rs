//! A commit, laid out where other threads can finish it.
//!
//! Each slot has one descriptor, reused for all its commits. `current` works as a sequence lock:
//! a helper trusts what it has loaded only if `current` still holds the token afterwards.
//!
//! | `status`  | meaning                                        |
//! | --------- | ---------------------------------------------- |
//! | the token | undecided                                      |
//! | `ABORTED` | failed: cells get their old stamps back        |
//! | a stamp   | committed: cells get it, with their new values |

use std::slice;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::cell::{Cell, CellRef};
use crate::log::{ReadEntry, Write};
use crate::orec::{self, Author, Snapshot};
use crate::sync::{AtomicPtr, AtomicU32, AtomicU64, fence};

/// No commit stamps the time zero.
pub(crate) const ABORTED: u64 = orec::INITIAL;
const CLOSED: u64 = 0;

/// The part of a [`Write`] that helpers need.
#[derive(Default)]
pub(crate) struct WriteEntry {
    cell: AtomicPtr<Cell>,
    seen: AtomicU64,
    new: AtomicU64,
}

impl WriteEntry {
    #[inline]
    pub(crate) fn set(&self, write: &Write) {
        self.cell.store(write.cell.as_ptr(), Relaxed);
        self.seen.store(write.seen, Relaxed);
        self.new.store(write.new, Relaxed);
    }
}

#[derive(Default)]
pub(crate) struct Descriptor {
    current: AtomicU64,
    status: AtomicU64,
    reads: AtomicPtr<ReadEntry>,
    read_count: AtomicU64,
    writes: AtomicPtr<WriteEntry>,
    write_count: AtomicU64,
    bound: AtomicU64,
    author: AtomicU64,
    ticket: AtomicU32,
    /// Used by the slot's thread alone, so hidden from the model checker.
    next_token: std::sync::atomic::AtomicU64,
}

/// One commit, as seen by its owner or, if `HELPING`, by another thread.
pub(crate) struct Plan<'a, const HELPING: bool> {
    pub(crate) descriptor: &'a Descriptor,
    pub(crate) token: u64,
    pub(crate) snapshot: Snapshot,
    /// The owner's priority ticket, or zero.
    pub(crate) ticket: u32,
    pub(crate) reads: &'a [ReadEntry],
    /// In address order.
    pub(crate) writes: &'a [WriteEntry],
}

impl Descriptor {
    pub(crate) fn new(slot_index: usize) -> Self {
        Self {
            next_token: orec::first_token(slot_index).into(),
            ..Self::default()
        }
    }

    #[inline]
    pub(crate) fn issue_token(&self) -> u64 {
        let token = self.next_token.load(Relaxed);
        self.next_token.store(token + orec::TOKEN_STEP, Relaxed);
        token
    }

    pub(crate) fn upcoming_token(&self) -> u64 {
        self.next_token.load(Relaxed)
    }

    pub(crate) fn is_worn_out(&self) -> bool {
        self.upcoming_token() > orec::LAST_TOKENS
    }

    #[cfg(all(test, not(hytm_loom)))]
    pub(crate) fn skip_to_last_tokens(&self) {
        let slot = orec::slot_of(self.issue_token()) as u64;
        self.next_token.store(
            (orec::LAST_TOKENS & !(orec::TOKEN_STEP - 1)) | slot,
            Relaxed,
        );
    }

    /// The commit that `token` names, unless its owner has finished with it.
    ///
    /// # Safety
    ///
    /// The caller found `token` in a cell, and stays pinned for as long as it uses the plan.
    pub(crate) unsafe fn plan(&self, token: u64) -> Option<Plan<'_, true>> {
        let reads = (
            self.reads.load(Relaxed),
            self.read_count.load(Relaxed) as usize,
        );
        let writes = (
            self.writes.load(Relaxed),
            self.write_count.load(Relaxed) as usize,
        );
        let snapshot = Snapshot {
            bound: self.bound.load(Relaxed),
            author: Author(self.author.load(Relaxed)),
        };
        let ticket = self.ticket.load(Relaxed);
        self.is_open(token).then(|| {
            // SAFETY: the fields are this commit's, and its buffers were in use after the caller
            // pinned, so they are freed only after it unpins.
            let (reads, writes) = unsafe {
                (
                    slice::from_raw_parts(reads.0, reads.1),
                    slice::from_raw_parts(writes.0, writes.1),
                )
            };
            Plan {
                descriptor: self,
                token,
                snapshot,
                ticket,
                reads,
                writes,
            }
        })
    }

    fn is_open(&self, token: u64) -> bool {
        // Pairs with the fence in `close`: having loaded a later commit's data, we see it closed.
        fence(Acquire);
        // Pairs with the store in `close`: a closed commit has released all its cells.
        self.current.load(Acquire) == token
    }
}

impl Plan<'_, false> {
    /// Fills in the descriptor. The first acquisition releases it to whoever finds the token.
    #[inline]
    pub(crate) fn publish(&self) {
        let descriptor = self.descriptor;
        descriptor
            .reads
            .store(self.reads.as_ptr().cast_mut(), Relaxed);
        descriptor
            .read_count
            .store(self.reads.len() as u64, Relaxed);
        descriptor
            .writes
            .store(self.writes.as_ptr().cast_mut(), Relaxed);
        descriptor
            .write_count
            .store(self.writes.len() as u64, Relaxed);
        descriptor.bound.store(self.snapshot.bound, Relaxed);
        descriptor.author.store(self.snapshot.author.0, Relaxed);
        descriptor.ticket.store(self.ticket, Relaxed);
        descriptor.status.store(self.token, Relaxed);
        descriptor.current.store(self.token, Relaxed);
    }

    /// Shuts helpers out. It must come before the owner unpins or reuses its logs.
    #[inline]
    pub(crate) fn close(&self) {
        // Both pair with `is_open`.
        self.descriptor.current.store(CLOSED, Release);
        fence(Release);
    }
}

/// Each method gives `None` to a helper whose commit has been closed meanwhile.
impl<const HELPING: bool> Plan<'_, HELPING> {
    #[inline]
    fn trust<T>(&self, loaded: T) -> Option<T> {
        (!HELPING || self.descriptor.is_open(self.token)).then_some(loaded)
    }

    #[inline]
    pub(crate) fn read(&self, entry: &ReadEntry) -> Option<CellRef> {
        let cell = self.trust(entry.load(Relaxed))?;
        // SAFETY: the owner logged the cell and is still pinned.
        Some(unsafe { CellRef::from_ptr(cell) })
    }

    /// The cell, the stamp expected in it, and its new value.
    #[inline]
    pub(crate) fn write(&self, entry: &WriteEntry) -> Option<(CellRef, u64, u64)> {
        let loaded = (
            entry.cell.load(Relaxed),
            entry.seen.load(Relaxed),
            entry.new.load(Relaxed),
        );
        let (cell, seen, new) = self.trust(loaded)?;
        // SAFETY: the owner logged the cell and is still pinned.
        Some((unsafe { CellRef::from_ptr(cell) }, seen, new))
    }

    #[inline]
    pub(crate) fn status(&self) -> Option<u64> {
        self.trust(self.descriptor.status.load(SeqCst))
    }

    /// Proposes `verdict`, and returns the verdict that stands.
    #[inline]
    pub(crate) fn decide(&self, verdict: u64) -> Option<u64> {
        match self
            .descriptor
            .status
            .compare_exchange(self.token, verdict, SeqCst, SeqCst)
        {
            Ok(_) => Some(verdict),
            Err(earlier) => self.trust(earlier),
        }
    }

    /// The lower rank wins when a commit has read what an undecided one owns.
    pub(crate) fn rank(&self) -> (bool, usize) {
        (self.ticket == 0, orec::slot_of(self.token))
    }
}
