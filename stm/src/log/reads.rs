//! The cells that an attempt has read.
//!
//! No version is logged: a cell is unchanged exactly when the snapshot still admits its stamp.

use std::sync::atomic::Ordering::Relaxed;

use super::SharedBuffer;
use crate::cell::{Cell, CellRef};
use crate::sync::{AtomicPtr, rarely};

/// Atomic, because a late helper may read an entry while the next attempt overwrites it.
pub(crate) type ReadEntry = AtomicPtr<Cell>;

pub(crate) struct ReadLog {
    buffer: SharedBuffer<ReadEntry>,
    len: usize,
}

impl ReadLog {
    pub(crate) fn new() -> Self {
        Self {
            buffer: SharedBuffer::new(),
            len: 0,
        }
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    /// Logs `cell` if that needs no allocation.
    #[inline]
    pub(crate) fn try_push(&mut self, cell: CellRef) -> bool {
        let len = self.len;
        let Some(entry) = self.buffer.get(len) else {
            rarely();
            return false;
        };
        entry.store(cell.as_ptr(), Relaxed);
        self.len = len + 1;
        true
    }

    pub(crate) fn push(&mut self, cell: CellRef) {
        while !self.try_push(cell) {
            let larger = SharedBuffer::<ReadEntry>::with_capacity(self.len * 2);
            for (to, from) in larger.iter().zip(self.entries()) {
                to.store(from.load(Relaxed), Relaxed);
            }
            self.buffer.replace(larger);
        }
    }

    #[inline]
    pub(crate) fn entries(&self) -> &[ReadEntry] {
        // SAFETY: `try_push` keeps `len` within the buffer.
        unsafe { self.buffer.get_unchecked(..self.len) }
    }

    /// The cells read, with repeats. Only the attempt that logged them may follow the pointers.
    #[inline]
    pub(crate) fn cells(&self) -> impl ExactSizeIterator<Item = CellRef> {
        // SAFETY: each entry was stored from a `CellRef` by the current attempt.
        self.entries()
            .iter()
            .map(|entry| unsafe { CellRef::from_ptr(entry.load(Relaxed)) })
    }

    pub(crate) fn capacity(&self) -> usize {
        self.buffer.len()
    }

    pub(crate) fn shrink(&mut self) {
        self.len = 0;
        self.buffer.replace(SharedBuffer::new());
    }
}
