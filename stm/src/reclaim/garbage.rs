//! Something of any type that is waiting to be destroyed.

use std::panic::{self, AssertUnwindSafe};

pub(crate) type DropFn = unsafe fn(*mut ());

/// # Safety
///
/// `pointer` is a `Box<T>` that nobody uses again.
pub(crate) unsafe fn drop_box<T>(pointer: *mut ()) {
    // SAFETY: the caller's promise.
    drop(unsafe { Box::from_raw(pointer.cast::<T>()) });
}

/// It leaks unless it is destroyed.
pub(crate) struct Garbage {
    pointer: *mut (),
    destructor: DropFn,
}

// SAFETY: only cells and the values of `TVar`s, which are `Send`, reach a bin or a wait list.
unsafe impl Send for Garbage {}
// SAFETY: a shared reference allows nothing.
unsafe impl Sync for Garbage {}

impl Garbage {
    /// # Safety
    ///
    /// Calling `destructor(pointer)` once is sound at whatever time the caller arranges for.
    #[inline]
    pub(crate) unsafe fn new(pointer: *mut (), destructor: DropFn) -> Self {
        Self {
            pointer,
            destructor,
        }
    }

    #[inline]
    pub(crate) fn destroy(self) {
        // SAFETY: promised to `new`.
        unsafe { (self.destructor)(self.pointer) }
    }
}

/// Runs user code on behalf of nobody in particular. The panic hook reports a panic in it, but
/// unwinding further would make some unrelated transaction, already committed, seem to have failed.
#[inline]
pub(super) fn contain(work: impl FnOnce()) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(work)) {
        // The payload's own destructor may panic too.
        std::mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
