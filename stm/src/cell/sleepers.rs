//! A cell as something to sleep on.
//!
//! A sleeper holds no pin and no handle. It holds the cell's list instead, and a cell that has a
//! list is freed with it.

use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::orec::{self, Snapshot};
use super::{BY_STAMP, Cell, CellRef, clock};
use crate::memory::{self, Spares};
use crate::waiting::{Reading, Source, WaitList, Wakeups};

impl Cell {
    fn is_by_stamp(&self) -> bool {
        self.handles.load(Relaxed) & BY_STAMP != 0
    }

    fn reading(&self, (found, word): (u64, u64)) -> Reading {
        Reading {
            shows: if self.is_by_stamp() {
                found & !orec::DEAD
            } else {
                word
            },
            writer: orec::is_token(found).then_some(found),
        }
    }

    /// What the cell showed to an attempt with this snapshot, unless it has been written since.
    pub(crate) fn shown_to(&self, snapshot: Snapshot) -> Option<u64> {
        let (before, word) = self.pair.load();
        let after = self.pair.orec_after_load(before);
        if orec::is_token(before) || !snapshot.still_holds(after) {
            return None;
        }
        if self.is_by_stamp() {
            // Or this thread's next write could carry the same stamp.
            clock().advance_to(orec::time_of(after));
        }
        Some(self.reading((after, word)).shows)
    }

    pub(crate) fn shows(&self) -> u64 {
        self.reading(self.pair.load()).shows
    }

    fn wait_list(&self) -> Option<ManuallyDrop<Arc<WaitList>>> {
        // Pairs with the swap in `ensure_wait_list`.
        let list = self.waiters.load(SeqCst);
        // SAFETY: this borrows the cell's count, which lasts until the cell is freed.
        (!list.is_null()).then(|| ManuallyDrop::new(unsafe { Arc::from_raw(list) }))
    }

    pub(crate) fn has_sleepers(&self) -> bool {
        self.wait_list().is_some_and(|list| list.has_sleepers())
    }

    /// A writer calls this once its write is in place.
    pub(crate) fn notify(&self, wakeups: &mut Wakeups) {
        if let Some(list) = self.wait_list() {
            list.notify(wakeups);
        }
    }
}

impl CellRef {
    pub(crate) fn ensure_wait_list(self) -> Arc<WaitList> {
        if let Some(list) = self.wait_list() {
            return Arc::clone(&list);
        }
        let made = Arc::into_raw(WaitList::new(Watched(self))).cast_mut();
        if (self
            .waiters
            .compare_exchange(ptr::null_mut(), made, SeqCst, SeqCst))
        .is_err()
        {
            // SAFETY: nobody else has seen the loser.
            drop(unsafe { Arc::from_raw(made) });
        }
        self.ensure_wait_list()
    }
}

struct Watched(CellRef);

impl Source for Watched {
    fn read(&self) -> Reading {
        self.0.reading(self.0.pair.load())
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        // Only a list that lost the race to be the cell's finds another there.
        if self.0.waiters.load(SeqCst).is_null() {
            // SAFETY: the cell has been retired and left to its list, which nobody holds now.
            unsafe { memory::drop_value::<Cell>(self.0.as_ptr().cast(), &Spares::default()) };
        }
    }
}

/// # Safety
///
/// Nobody but sleepers can reach `cell`.
pub(super) unsafe fn free_unless_watched(cell: *mut (), spares: &Spares) {
    // SAFETY: the cell is still allocated.
    let waiters = unsafe { &(*cell.cast::<Cell>()).waiters };
    let list = waiters.load(SeqCst);
    if list.is_null() {
        // SAFETY: it came from `allocate`, and has never had a sleeper.
        return unsafe { memory::drop_value::<Cell>(cell, spares) };
    }
    waiters.swap(ptr::null_mut(), SeqCst);
    // SAFETY: this is the cell's count.
    drop(unsafe { Arc::from_raw(list) });
}
