//! The writes that an attempt has buffered, and the means to take back a branch's share.
//!
//! A look-up tries a filter word, then a short scan, then a hash index as the log grows.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use super::INITIAL_CAPACITY;
use crate::cell::CellRef;
use crate::reclaim::{DropFn, Garbage};
use crate::value;

const LONGEST_SCAN: usize = if crate::sync::CHECKING { 2 } else { 16 };

#[derive(Clone, Copy)]
pub(crate) struct Write {
    pub(crate) cell: CellRef,
    /// The cell's stamp when first written. The commit succeeds only if it is still there.
    pub(crate) seen: u64,
    pub(crate) old: u64,
    pub(crate) new: u64,
    /// Frees `old` or `new`, if they are boxes.
    pub(crate) destructor: Option<DropFn>,
}

/// A word that an entry no longer holds. A borrowing read may still point into its box.
struct Displaced {
    word: u64,
    destructor: Option<DropFn>,
    /// The entry to which a rollback would return it.
    from: Option<usize>,
}

/// Where a branch began.
pub(crate) struct Checkpoint {
    entries: usize,
    displaced: usize,
    outer_floor: usize,
}

pub(crate) struct WriteLog {
    /// One bit per entry, chosen by address.
    filter: u64,
    entries: Vec<Write>,
    /// Entries below this predate the innermost branch, so their words must be recoverable.
    floor: usize,
    displaced: Vec<Displaced>,
    /// Covers a prefix of `entries`, and catches up on each look-up.
    index: HashMap<usize, usize, BuildHasherDefault<AddressHasher>>,
}

#[inline]
fn filter_position(cell: CellRef) -> u32 {
    (cell.address() >> 4) as u32 % u64::BITS
}

impl WriteLog {
    pub(crate) fn new() -> Self {
        Self {
            filter: 0,
            entries: Vec::with_capacity(INITIAL_CAPACITY),
            floor: 0,
            displaced: Vec::new(),
            index: HashMap::default(),
        }
    }

    /// Empties a log that owns nothing and has no index.
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.filter = 0;
        self.entries.clear();
    }

    #[inline]
    pub(crate) fn entries(&self) -> &[Write] {
        &self.entries
    }

    /// Ends all look-ups and rollbacks.
    pub(crate) fn sort_by_address(&mut self) {
        self.entries
            .sort_unstable_by_key(|write| write.cell.address());
    }

    #[inline]
    pub(crate) fn may_hold(&self, cell: CellRef) -> bool {
        (self.filter >> filter_position(cell)) & 1 != 0
    }

    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.entries.len() < self.entries.capacity()
    }

    /// Adds a cell that the log does not hold.
    #[inline]
    pub(crate) fn push(&mut self, write: Write) {
        self.entries.push(write);
        self.filter |= 1 << filter_position(write.cell);
    }

    /// Whether a look-up may fill the index, which only `tidy` empties.
    #[inline]
    pub(crate) fn uses_index(&self) -> bool {
        self.entries.len() > LONGEST_SCAN
    }

    #[inline]
    pub(crate) fn position(&mut self, cell: CellRef) -> Option<usize> {
        if !self.may_hold(cell) {
            None
        } else if self.uses_index() {
            self.position_by_index(cell)
        } else {
            self.entries.iter().position(|write| write.cell == cell)
        }
    }

    fn position_by_index(&mut self, cell: CellRef) -> Option<usize> {
        for position in self.index.len()..self.entries.len() {
            self.index
                .insert(self.entries[position].cell.address(), position);
        }
        self.index.get(&cell.address()).copied()
    }

    pub(crate) fn overwrite(&mut self, position: usize, word: u64) {
        let entry = &mut self.entries[position];
        let word = std::mem::replace(&mut entry.new, word);
        if entry.destructor.is_some() || position < self.floor {
            let destructor = entry.destructor;
            self.displaced.push(Displaced {
                word,
                destructor,
                from: Some(position),
            });
        }
    }

    /// Takes charge of a word that will never be committed.
    pub(crate) fn reject(&mut self, word: u64, destructor: Option<DropFn>) {
        if destructor.is_some() {
            self.displaced.push(Displaced {
                word,
                destructor,
                from: None,
            });
        }
    }

    pub(crate) fn begin_branch(&mut self) -> Checkpoint {
        Checkpoint {
            entries: self.entries.len(),
            displaced: self.displaced.len(),
            outer_floor: std::mem::replace(&mut self.floor, self.entries.len()),
        }
    }

    pub(crate) fn keep_branch(&mut self, checkpoint: Checkpoint) {
        self.floor = checkpoint.outer_floor;
    }

    pub(crate) fn undo_branch(&mut self, checkpoint: Checkpoint) {
        for displaced in self.displaced[checkpoint.displaced..].iter_mut().rev() {
            if let Some(position) = displaced.from.take() {
                std::mem::swap(&mut self.entries[position].new, &mut displaced.word);
            }
        }
        for position in checkpoint.entries..self.entries.len() {
            let write = self.entries[position];
            self.index.remove(&write.cell.address());
            self.reject(write.new, write.destructor);
        }
        self.entries.truncate(checkpoint.entries);
        self.floor = checkpoint.outer_floor;
    }

    /// The boxes that were in the cells.
    ///
    /// # Safety
    ///
    /// The writes have committed, and the log is cleared next, without `tidy`.
    #[inline]
    pub(crate) unsafe fn replaced(&self) -> impl Iterator<Item = Garbage> {
        self.entries.iter().filter_map(|write| {
            // SAFETY: as in `tidy`, and the caller takes each box once.
            Some(unsafe { Garbage::new(value::pointer(write.old), write.destructor?) })
        })
    }

    /// Hands out the boxes that the finished attempt leaves over: to `retire` those that other
    /// threads may be reading, and to `discard` those that they never saw.
    #[inline]
    pub(crate) fn tidy(
        &mut self,
        committed: bool,
        retire: &mut Vec<Garbage>,
        discard: &mut Vec<Garbage>,
    ) {
        let garbage = |word: u64, destructor: Option<DropFn>| {
            // SAFETY: each box is in one place in the log, which is emptied below. A commit
            // unlinks exactly `old`, since the stamp `seen` was still in the cell.
            destructor.map(|destructor| unsafe { Garbage::new(value::pointer(word), destructor) })
        };
        let word_of = |write: &Write| if committed { write.old } else { write.new };
        let destination = if committed { retire } else { &mut *discard };
        for write in &self.entries {
            if let Some(unused) = garbage(word_of(write), write.destructor) {
                destination.push(unused);
            }
        }
        self.entries.clear();
        while let Some(displaced) = self.displaced.pop() {
            discard.extend(garbage(displaced.word, displaced.destructor));
        }
        self.floor = 0;
        if !self.index.is_empty() {
            self.clear_index();
        }
    }

    #[cold]
    fn clear_index(&mut self) {
        // Clearing takes time in proportion to capacity, which a small attempt should not pay.
        if self.index.capacity() > 16 * self.index.len() {
            self.index = HashMap::default();
        } else {
            self.index.clear();
        }
    }

    pub(crate) fn capacity(&self) -> usize {
        self.entries.capacity().max(self.displaced.capacity())
    }
}

/// Keeps neighbouring cells in neighbouring buckets, so that a long transaction misses the cache
/// on its index no more than on its data, and scatters the pages.
#[derive(Default)]
struct AddressHasher(u64);

impl Hasher for AddressHasher {
    #[inline]
    fn write_usize(&mut self, address: usize) {
        const MIX: u64 = 0x9e37_79b9_7f4a_7c15;
        const TAG_BITS: u64 = 0x7f << (usize::BITS - 7);
        let address = address as u64;
        let bucket = ((address >> 12).wrapping_mul(MIX) >> 24) + (address >> 4);
        self.0 = (bucket & !TAG_BITS) | (address.wrapping_mul(MIX) & TAG_BITS);
    }

    fn write(&mut self, _bytes: &[u8]) {
        unreachable!("only addresses are hashed");
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
