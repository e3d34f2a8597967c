//! The heap cell behind a `TVar`: its ownership record, its value word and its handles.

mod clock;
pub(crate) mod orec;
mod sleepers;
pub(crate) mod value;

use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};

pub(crate) use clock::clock;
use orec::Snapshot;

use crate::memory::{self, Garbage, Spares};
use crate::profile::Origin;
use crate::sync::{AtomicPtr, AtomicU32, Pair, rarely};
use crate::waiting::WaitList;

/// In `handles`: the value word points to a box.
const BOXED: u32 = 1;
/// In `handles`: the word does not tell whether the variable has been written, so the stamp has to.
const BY_STAMP: u32 = 2;
const ONE_HANDLE: u32 = 4;

#[repr(C)]
pub(crate) struct Cell {
    pub(crate) pair: Pair,
    handles: AtomicU32,
    /// The lease of a transaction with priority that has touched this cell, or zero.
    pub(crate) mark: AtomicU32,
    /// One count on a list, which the first transaction to sleep on this cell makes.
    waiters: AtomicPtr<WaitList>,
    pub(crate) origin: Origin,
    #[cfg(hytm_loom)]
    address: usize,
}

#[cfg(not(any(hytm_loom, miri, feature = "portable")))]
#[cfg(target_arch = "x86_64")]
const _: () = assert!(size_of::<Cell>() <= if cfg!(feature = "profile") { 80 } else { 32 });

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

    #[inline(always)]
    pub(crate) fn is_marked(&self) -> bool {
        self.mark.load(SeqCst) != 0
    }

    /// Not zero if a writer has to look at the mark or the sleepers.
    #[inline(always)]
    pub(crate) fn attention(&self) -> usize {
        self.mark.load(SeqCst) as usize | self.waiters.load(SeqCst).addr()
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

impl Ord for CellRef {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.address().cmp(&other.address())
    }
}

impl PartialOrd for CellRef {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Deref for CellRef {
    type Target = Cell;

    #[inline(always)]
    fn deref(&self) -> &Cell {
        // SAFETY: see the type's invariant.
        unsafe { self.0.as_ref() }
    }
}

/// What is left to do when the last handle has gone.
pub(crate) enum Abandoned {
    InPlace,
    Boxed,
}

impl CellRef {
    /// A cell with one handle.
    #[inline]
    pub(crate) fn allocate<T: 'static>(value: T, spares: Option<&Spares>, origin: Origin) -> Self {
        // A box's address can come back, and writing a value of no size can only be a signal.
        let flags = match (value::is_in_place::<T>(), size_of::<T>()) {
            (false, _) => BOXED | BY_STAMP,
            (true, 0) => BY_STAMP,
            (true, _) => 0,
        };
        let cell = Cell {
            pair: Pair::new(orec::INITIAL, value::into_word(value, spares)),
            handles: AtomicU32::new(ONE_HANDLE | flags),
            mark: AtomicU32::new(0),
            waiters: AtomicPtr::new(ptr::null_mut()),
            origin,
            #[cfg(hytm_loom)]
            address: crate::sync::next_address(),
        };
        // SAFETY: the pointer is to a new cell, which has a handle.
        unsafe { Self::from_ptr(memory::allocate(cell, spares)) }
    }

    /// # Safety
    ///
    /// `pointer` came from `as_ptr`, and the type's invariant holds for the caller.
    #[inline(always)]
    pub(crate) unsafe fn from_ptr(pointer: *mut Cell) -> Self {
        // SAFETY: `as_ptr` never gives null.
        Self(unsafe { NonNull::new_unchecked(pointer) })
    }

    #[inline(always)]
    pub(crate) fn as_ptr(self) -> *mut Cell {
        self.0.as_ptr()
    }

    /// What cells are ordered and hashed by.
    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        #[cfg(hytm_loom)]
        return self.address;
        #[cfg(not(hytm_loom))]
        self.0.addr().get()
    }

    #[inline]
    pub(crate) fn add_handle(self) {
        // The top of the range is slack for threads that race past the check.
        const LIMIT: u32 = u32::MAX - (ONE_HANDLE << 20);
        if self.handles.fetch_add(ONE_HANDLE, Relaxed) > LIMIT {
            self.handles.fetch_sub(ONE_HANDLE, Relaxed);
            panic!("one TVar cannot have more than about 2^30 handles");
        }
    }

    /// Gives up a handle, and says what is left if it was the last.
    #[inline]
    pub(crate) fn remove_handle(self) -> Option<Abandoned> {
        // Both pair with the subtraction: every other handle's use precedes the destruction. A
        // sole handle cannot be cloned while it is being dropped, so it needs no subtraction.
        let mut handles = self.handles.load(Acquire);
        if handles >= 2 * ONE_HANDLE {
            handles = self.handles.fetch_sub(ONE_HANDLE, AcqRel);
        }
        (handles < 2 * ONE_HANDLE).then_some(match handles & BOXED {
            0 => Abandoned::InPlace,
            _ => Abandoned::Boxed,
        })
    }

    /// The cell's own memory, which is plain garbage.
    ///
    /// # Safety
    ///
    /// The cell has no handles, and is retired once.
    #[inline]
    pub(crate) unsafe fn into_garbage(self) -> Garbage {
        // SAFETY: after a grace period nobody can reach the cell but its sleepers.
        unsafe { Garbage::new(self.as_ptr().cast(), sleepers::free_unless_watched) }
    }
}
