//! The writes that an attempt has buffered, and the means to take back a branch's share.
//!
//! A hash table leads from a cell to its entry, and is never cleared. Entries are numbered on from
//! one attempt to the next, so a bucket whose number is below `first` is empty. Entries that share
//! a bucket form a chain, newest first.

use std::sync::atomic::Ordering::Relaxed;

use super::buffer::Shared;
use crate::cell::CellRef;
use crate::commit::WriteEntry;
use crate::memory::Memory;
use crate::sync::{CHECKING, rarely};

/// In an entry's notes, above the next number in its chain: the attempt used the cell's value.
const WAS_READ: u64 = 1 << 32;
/// Numbers start again past this, and no log holds more entries, so they cannot overflow.
const MOST_NUMBERS: u32 = if CHECKING { 1 << 10 } else { 1 << 31 };

const INITIAL_CAPACITY: usize = if CHECKING { 2 } else { 32 };

struct Table {
    entries: Shared<WriteEntry>,
    /// Their count is a power of two.
    buckets: Box<[u32]>,
    /// The number of `entries[0]`. It is at least one.
    first: u32,
    len: usize,
}

impl Table {
    fn with_capacity(capacity: usize) -> Self {
        assert!(
            capacity < 1 << 31,
            "one transaction cannot write more than 2^30 variables"
        );
        // A model's addresses differ between executions, and with one bucket its steps do not.
        let buckets = match capacity {
            _ if cfg!(hytm_loom) => 1,
            // A collision costs a mispredicted branch, so a small table is kept very sparse.
            _ => (32 * capacity).min(4096).max(4 * capacity),
        };
        Self {
            entries: Shared::with_len(capacity),
            buckets: vec![0; buckets].into(),
            first: 1,
            len: 0,
        }
    }

    /// Keeps neighbouring cells in neighbouring buckets, so that a long transaction misses the
    /// cache on its table no more than on its data.
    #[inline(always)]
    fn bucket(&mut self, cell: CellRef) -> &mut u32 {
        let address = cell.address();
        let index = ((address >> 4) ^ (address >> 17)) & (self.buckets.len() - 1);
        // SAFETY: the mask keeps the index below the count, which is a power of two.
        unsafe { self.buckets.get_unchecked_mut(index) }
    }

    #[inline(always)]
    fn clear(&mut self) {
        self.first += self.len as u32;
        self.len = 0;
        if self.first > MOST_NUMBERS {
            self.start_again();
        }
    }

    #[cold]
    fn start_again(&mut self) {
        self.buckets.fill(0);
        self.first = 1;
    }

    /// Gives `None` if there is no room.
    #[inline(always)]
    fn try_push(&mut self, cell: CellRef, seen: u64, word: u64, was_read: bool) -> Option<usize> {
        let position = self.len;
        if position >= self.entries.len() {
            rarely();
            return None;
        }
        let number = self.first + position as u32;
        let next = std::mem::replace(self.bucket(cell), number);
        let entry = &self.entries[position];
        self.len = position + 1;
        entry.cell.store(cell.as_ptr(), Relaxed);
        entry.seen.store(seen, Relaxed);
        entry.new.store(word, Relaxed);
        (entry.notes).store(u64::from(next) | (u64::from(was_read) * WAS_READ), Relaxed);
        Some(position)
    }
}

/// Only the attempt that logged the entry may call this.
#[inline(always)]
fn cell_of(entry: &WriteEntry) -> CellRef {
    // SAFETY: it was stored from a `CellRef`, by an attempt that is still pinned.
    unsafe { CellRef::from_ptr(entry.cell.load(Relaxed)) }
}

fn was_read(entry: &WriteEntry) -> bool {
    entry.notes.load(Relaxed) & WAS_READ != 0
}

/// Where a branch began.
pub(super) struct Checkpoint {
    entries: usize,
    overwritten: usize,
    outer_floor: usize,
}

pub(super) struct WriteLog {
    table: Table,
    /// Entries below this predate the innermost branch, so their words must be recoverable.
    floor: usize,
    /// The position and earlier word of each.
    overwritten: Vec<(usize, u64)>,
}

impl WriteLog {
    pub(super) fn new() -> Self {
        Self {
            table: Table::with_capacity(INITIAL_CAPACITY),
            floor: 0,
            overwritten: Vec::new(),
        }
    }

    #[inline(always)]
    pub(super) fn clear(&mut self) {
        self.table.clear();
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> &[WriteEntry] {
        let table = &self.table;
        // SAFETY: `try_push` keeps `len` within the entries.
        unsafe { table.entries.get_unchecked(..table.len) }
    }

    #[inline(always)]
    pub(super) fn cells(&self) -> impl Iterator<Item = CellRef> {
        self.entries().iter().map(cell_of)
    }

    /// The cells whose committed values the attempt has used.
    pub(super) fn cells_read(&self) -> impl Iterator<Item = CellRef> {
        (self.entries().iter().filter(|entry| was_read(entry))).map(cell_of)
    }

    #[inline(always)]
    pub(super) fn may_hold(&mut self, cell: CellRef) -> bool {
        let table = &mut self.table;
        *table.bucket(cell) >= table.first
    }

    #[inline]
    pub(super) fn position(&mut self, cell: CellRef) -> Option<usize> {
        let table = &mut self.table;
        let mut number = *table.bucket(cell);
        loop {
            let position = number.checked_sub(table.first)? as usize;
            let entry = &table.entries[position];
            if cell_of(entry) == cell {
                return Some(position);
            }
            number = entry.notes.load(Relaxed) as u32;
        }
    }

    /// Adds a cell that the log does not hold, if that needs no allocation.
    #[inline(always)]
    pub(super) fn try_push(
        &mut self,
        cell: CellRef,
        (seen, word): (u64, u64),
        was_read: bool,
    ) -> Option<usize> {
        self.table.try_push(cell, seen, word, was_read)
    }

    pub(super) fn grow(&mut self, memory: &Memory) {
        let mut larger = Table::with_capacity(2 * self.table.entries.len());
        for entry in self.entries() {
            let (seen, word) = (entry.seen.load(Relaxed), entry.new.load(Relaxed));
            larger.try_push(cell_of(entry), seen, word, was_read(entry));
        }
        let full = std::mem::replace(&mut self.table, larger);
        full.entries.retire(memory);
    }

    #[inline]
    pub(super) fn word(&self, position: usize) -> u64 {
        self.entries()[position].new.load(Relaxed)
    }

    /// Lets the innermost branch take back the `set` that follows.
    #[inline]
    pub(super) fn prepare_to_overwrite(&mut self, position: usize) {
        if position < self.floor {
            self.overwritten.push((position, self.word(position)));
        }
    }

    /// # Safety
    ///
    /// `position` is an entry's.
    #[inline(always)]
    pub(super) unsafe fn set(&mut self, position: usize, word: u64) {
        // SAFETY: the caller's promise.
        unsafe {
            self.entries()
                .get_unchecked(position)
                .new
                .store(word, Relaxed)
        };
    }

    /// The log has to be tidied afterwards.
    pub(super) fn begin_branch(&mut self) -> Checkpoint {
        let entries = self.entries().len();
        Checkpoint {
            entries,
            overwritten: self.overwritten.len(),
            outer_floor: std::mem::replace(&mut self.floor, entries),
        }
    }

    pub(super) fn keep_branch(&mut self, checkpoint: &Checkpoint) {
        self.floor = checkpoint.outer_floor;
    }

    /// Restores the words that the branch overwrote. `pop_since` removes the entries that it added.
    pub(super) fn undo_branch(&mut self, checkpoint: &Checkpoint) {
        for (position, word) in self.overwritten.drain(checkpoint.overwritten..).rev() {
            self.table.entries[position].new.store(word, Relaxed);
        }
        self.floor = checkpoint.outer_floor;
    }

    /// Removes the newest entry, and gives its cell and whether that was read.
    pub(super) fn pop_since(&mut self, checkpoint: &Checkpoint) -> Option<(CellRef, bool)> {
        let entry = self.entries()[checkpoint.entries..].last()?;
        let (cell, was_read) = (cell_of(entry), was_read(entry));
        let next = entry.notes.load(Relaxed) as u32;
        let table = &mut self.table;
        *table.bucket(cell) = next;
        table.len -= 1;
        Some((cell, was_read))
    }

    pub(super) fn tidy(&mut self) {
        self.floor = 0;
        self.overwritten.clear();
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val::<[WriteEntry]>(&self.table.entries)
            + size_of_val::<[u32]>(&self.table.buckets)
            + self.overwritten.capacity() * size_of::<(usize, u64)>()
    }
}
