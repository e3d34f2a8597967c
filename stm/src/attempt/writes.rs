//! The writes that an attempt has buffered, and the means to take back a branch's share.
//!
//! A hash table leads from a cell to its entry, and is never cleared. Entries are numbered on from
//! one attempt to the next, so a bucket whose number is below `first` is empty. Entries that share
//! a bucket form a chain, newest first.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::buffer::Shared;
use crate::cell::CellRef;
use crate::commit::WriteEntry;
use crate::memory::Memory;
use crate::sync::{CHECKING, rarely};

/// Numbers start again past this, and no log holds more entries, so they cannot overflow.
const MOST_NUMBERS: u32 = if CHECKING { 1 << 10 } else { u32::MAX >> 1 };

const INITIAL_CAPACITY: usize = if CHECKING { 2 } else { 32 };

struct Table {
    entries: Shared<WriteEntry>,
    buckets: Box<[Cell<u32>]>,
    /// One less than their count, which is a power of two.
    mask: usize,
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
            buckets: vec![Cell::new(0); buckets].into(),
            mask: buckets - 1,
            first: 1,
            len: 0,
        }
    }

    /// Keeps neighbouring cells in neighbouring buckets, so that a long transaction misses the
    /// cache on its table no more than on its data.
    #[inline(always)]
    fn bucket(&self, cell: CellRef) -> &Cell<u32> {
        let address = cell.address();
        let index = ((address >> 4) ^ (address >> 17)) & self.mask;
        // SAFETY: the mask keeps the index below the count.
        unsafe { self.buckets.get_unchecked(index) }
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
        self.buckets.fill(Cell::new(0));
        self.first = 1;
    }

    /// Adds an entry with the stamp and word that `find` gives, which is told whether the bucket
    /// is empty. Gives `None` if `find` does, or if there is no room.
    #[inline(always)]
    fn try_push(
        &mut self,
        cell: CellRef,
        was_read: bool,
        find: impl FnOnce(bool) -> Option<(u64, u64)>,
    ) -> Option<(usize, u64)> {
        let (position, first, bucket) = (self.len, self.first, self.bucket(cell));
        let next = bucket.get();
        let Some((seen, word)) = find(next < first) else {
            rarely();
            return None;
        };
        let Some(entry) = self.entries.get(position) else {
            rarely();
            return None;
        };
        bucket.set(first + position as u32);
        entry.cell.store(cell.as_ptr(), Relaxed);
        entry.seen.store(seen, Relaxed);
        entry.new.store(word, Relaxed);
        (entry.notes).store((u64::from(next) << 1) | u64::from(was_read), Relaxed);
        self.len = position + 1;
        Some((position, word))
    }
}

/// Only the attempt that logged the entry may call this.
#[inline(always)]
fn cell_of(entry: &WriteEntry) -> CellRef {
    // SAFETY: it was stored from a `CellRef`, by an attempt that is still pinned.
    unsafe { CellRef::from_ptr(entry.cell.load(Relaxed)) }
}

/// Whether the attempt has used the cell's committed value.
fn was_read(entry: &WriteEntry) -> bool {
    entry.notes.load(Relaxed) & 1 != 0
}

fn next_in_chain(entry: &WriteEntry) -> u32 {
    (entry.notes.load(Relaxed) >> 1) as u32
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
    pub(super) fn may_hold(&self, cell: CellRef) -> bool {
        let table = &self.table;
        table.bucket(cell).get() >= table.first
    }

    #[inline]
    pub(super) fn position(&self, cell: CellRef) -> Option<usize> {
        let table = &self.table;
        let mut number = table.bucket(cell).get();
        loop {
            let position = number.checked_sub(table.first)? as usize;
            let entry = &table.entries[position];
            if cell_of(entry) == cell {
                return Some(position);
            }
            number = next_in_chain(entry);
        }
    }

    /// Adds a cell with the stamp and word that `read` gives, if it is plain that the log does not
    /// hold it, and that needs no allocation. Gives its position and word.
    #[inline(always)]
    pub(super) fn try_push_new(
        &mut self,
        cell: CellRef,
        was_read: bool,
        read: impl FnOnce() -> Option<(u64, u64)>,
    ) -> Option<(usize, u64)> {
        (self.table).try_push(cell, was_read, |is_empty| is_empty.then(read)?)
    }

    /// Adds a cell that the log does not hold, if that needs no allocation.
    pub(super) fn try_push(
        &mut self,
        cell: CellRef,
        found: (u64, u64),
        was_read: bool,
    ) -> Option<usize> {
        Some(self.table.try_push(cell, was_read, |_| Some(found))?.0)
    }

    pub(super) fn grow(&mut self, memory: &Memory) {
        let mut larger = Table::with_capacity(2 * self.table.entries.len());
        for entry in self.entries() {
            let (seen, word) = (entry.seen.load(Relaxed), entry.new.load(Relaxed));
            larger.try_push(cell_of(entry), was_read(entry), |_| Some((seen, word)));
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
        let next = next_in_chain(entry);
        let table = &mut self.table;
        table.bucket(cell).set(next);
        table.len -= 1;
        Some((cell, was_read))
    }

    pub(super) fn tidy(&mut self) {
        self.floor = 0;
        self.overwritten.clear();
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val::<[WriteEntry]>(&self.table.entries)
            + size_of_val::<[_]>(&self.table.buckets)
            + self.overwritten.capacity() * size_of::<(usize, u64)>()
    }
}
