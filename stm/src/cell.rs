//! The heap cell behind a `TVar`, and its way from the last handle to the allocator.

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};

use crate::commit;
use crate::local::Local;
use crate::orec::{self, Snapshot};
use crate::reclaim::{Garbage, drop_box, drop_value};
use crate::sync::{AtomicU32, Pair, RaceBox, rarely};
use crate::value;
use crate::wait::WaitList;

/// In `handles`: the value word points to a box.
const BOXED: u32 = 1;
const ONE_HANDLE: u32 = 2;

#[repr(C)]
pub(crate) struct Cell {
    pub(crate) pair: Pair,
    handles: AtomicU32,
    /// The ticket of the last transaction with priority to touch this cell.
    pub(crate) mark: AtomicU32,
    /// Made by the first transaction to sleep on this cell.
    waiters: RaceBox<Arc<WaitList>>,
    #[cfg(hytm_loom)]
    address: usize,
}

impl Cell {
    /// The record and the value, if the snapshot admits them.
    ///
    /// The two looks at the record need no comparing. A commit that takes the cell after the first
    /// one gets a stamp that the snapshot does not admit.
    #[inline(always)]
    pub(crate) fn read(&self, snapshot: Snapshot) -> Option<(u64, u64)> {
        let (before, value) = self.pair.load();
        if orec::is_token(before) {
            rarely();
            return None;
        }
        let after = self.pair.orec_after_load(before);
        if !snapshot.admits(after) {
            rarely();
            return None;
        }
        Some((after, value))
    }

    #[inline]
    pub(crate) fn wait_list(&self) -> Option<&Arc<WaitList>> {
        self.waiters.get()
    }

    pub(crate) fn ensure_wait_list(&self) -> &Arc<WaitList> {
        self.waiters.get_or_init(|| Arc::new(WaitList::new()))
    }
}

/// An uncounted pointer to a cell.
///
/// The cell stays allocated while a handle exists, and then for as long as any attempt that saw
/// it, or any helper of such an attempt, stays pinned. Holders keep it no longer than that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct CellRef(NonNull<Cell>);

// SAFETY: a cell consists of atomics.
unsafe impl Send for CellRef {}
// SAFETY: as above.
unsafe impl Sync for CellRef {}

impl Deref for CellRef {
    type Target = Cell;

    #[inline]
    fn deref(&self) -> &Cell {
        // SAFETY: see the type's invariant.
        unsafe { self.0.as_ref() }
    }
}

impl CellRef {
    /// A cell with one handle.
    #[inline]
    pub(crate) fn allocate(word: u64, boxed: bool) -> Self {
        Self(NonNull::from(Box::leak(Box::new(Cell {
            pair: Pair::new(orec::INITIAL, word),
            handles: AtomicU32::new(ONE_HANDLE | if boxed { BOXED } else { 0 }),
            mark: AtomicU32::new(0),
            waiters: RaceBox::new(),
            #[cfg(hytm_loom)]
            address: crate::sync::next_address(),
        }))))
    }

    /// # Safety
    ///
    /// `pointer` came from `as_ptr`, and the type's invariant holds for the caller.
    #[inline]
    pub(crate) unsafe fn from_ptr(pointer: *mut Cell) -> Self {
        // SAFETY: `as_ptr` never gives null.
        Self(unsafe { NonNull::new_unchecked(pointer) })
    }

    #[inline]
    pub(crate) fn as_ptr(self) -> *mut Cell {
        self.0.as_ptr()
    }

    /// What cells are ordered and hashed by.
    #[inline]
    pub(crate) fn address(self) -> usize {
        #[cfg(hytm_loom)]
        return self.address;
        #[cfg(not(hytm_loom))]
        self.0.addr().get()
    }

    #[inline]
    pub(crate) fn add_handle(self) {
        // The upper half of the range is slack for threads that race past the check.
        if self.handles.fetch_add(ONE_HANDLE, Relaxed) > u32::MAX / 2 {
            self.handles.fetch_sub(ONE_HANDLE, Relaxed);
            panic!("one TVar cannot have more than 2^30 handles");
        }
    }

    /// # Safety
    ///
    /// The caller gives up a handle to this cell, whose values are of type `T`.
    #[inline]
    pub(crate) unsafe fn drop_handle<T>(self) {
        // Pairs with itself: every other handle's use of the value precedes its destruction.
        let before = self.handles.fetch_sub(ONE_HANDLE, AcqRel);
        if before & !BOXED == ONE_HANDLE {
            let dispose = if before & BOXED == 0 {
                retire
            } else {
                drop_value_and_retire::<T>
            };
            // SAFETY: this was the last handle, so the cell is disposed of once.
            Local::enter().discard(unsafe { Garbage::new(self.as_ptr().cast(), dispose) });
        }
    }
}

/// Drops the value now: whoever borrows it also borrows a handle, and there are none left.
/// Waiting for an epoch instead would free a chain at one link per epoch, slower than it can grow.
///
/// # Safety
///
/// `cell` holds a boxed `T` and has just lost its last handle.
unsafe fn drop_value_and_retire<T>(cell: *mut ()) {
    // SAFETY: nothing frees the cell before `retire`.
    let cell = unsafe { CellRef::from_ptr(cell.cast()) };
    // An attempt elsewhere may have logged a write before dropping its handle. The dead bit makes
    // that commit fail, or else the commit comes first and its value is the one dropped here.
    loop {
        let found = cell.pair.orec();
        if orec::is_token(found) {
            let local = Local::enter();
            let _pinned = local.pin();
            commit::dislodge(cell, found);
        } else if cell.pair.swap_orec(found, found | orec::DEAD).is_ok() {
            break;
        }
    }
    let word = cell.pair.value();
    // SAFETY: the caller's promise; and no commit can replace, and so retire, the value now.
    unsafe {
        retire(cell.as_ptr().cast());
        drop_value::<T>(value::pointer(word));
    }
}

/// Frees the cell after two grace periods. The first outlasts the attempts that logged it. The
/// second outlasts their helpers, who may have pinned after the first began.
///
/// # Safety
///
/// `cell` has no handles, and is retired once.
unsafe fn retire(cell: *mut ()) {
    unsafe fn retire_again(cell: *mut ()) {
        // SAFETY: after this second period nobody can reach the cell but its sleepers.
        Local::enter().retire(unsafe { Garbage::new(cell, free) });
    }
    // SAFETY: the caller's promise.
    Local::enter().retire(unsafe { Garbage::new(cell, retire_again) });
}

/// # Safety
///
/// Nobody but sleepers can reach `cell`.
unsafe fn free(cell: *mut ()) {
    // SAFETY: the cell is still allocated.
    let list = unsafe { (*cell.cast::<Cell>()).waiters.take() };
    // SAFETY: the cell came from a box. A sleeper that still looks at it holds its list, which
    // then frees it last.
    let memory = unsafe { Garbage::new(cell, drop_box::<Cell>) };
    match list {
        Some(list) => list.free_with_list(memory),
        None => memory.destroy(),
    }
}

/// Whether a transaction with this ticket has touched `cell`. Pairs with `Attempt::open`.
#[inline]
pub(crate) fn is_marked(cell: CellRef, ticket: u32) -> bool {
    cell.mark.load(SeqCst) == ticket
}

#[cfg(all(test, not(hytm_loom)))]
mod tests {
    use super::*;
    use crate::world::world;
    use crate::{TVar, atomically, flush};

    #[test]
    fn a_cell_outlasts_a_helper_that_pinned_after_it_was_retired() {
        let (var, other) = (TVar::new(0), TVar::new(String::new()));
        let freed_with_cell = Arc::downgrade(var.cell().ensure_wait_list());
        let make_garbage =
            || (0..2000).for_each(|_| atomically(|tx| other.write(tx, String::new())));
        let (owner, helper) = (
            world().collector().register(),
            world().collector().register(),
        );

        // A first pin advances the epoch, which would lengthen one grace period enough to pass.
        drop((owner.pin(), Local::enter().pin()));
        let owner_pin = owner.pin();
        drop(var);
        make_garbage();
        let helper_pin = helper.pin();
        drop(owner_pin);
        make_garbage();
        assert!(freed_with_cell.upgrade().is_some());

        drop(helper_pin);
        hytm_testkit::deadline(60, flush);
        assert!(freed_with_cell.upgrade().is_none());
    }
}
