//! The size of the heap, and whether a thread is inside the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};

#[global_allocator]
static ALLOCATOR: cap::Cap<Flagged> = cap::Cap::new(Flagged, usize::MAX);

thread_local!(static IS_INSIDE: AtomicBool = const { AtomicBool::new(false) });

pub fn live_bytes() -> usize {
    ALLOCATOR.allocated()
}

/// For a signal handler: whether the code that it interrupted may hold a lock of the allocator's.
#[cfg(unix)]
pub fn is_inside() -> bool {
    IS_INSIDE.with(|flag| flag.load(Relaxed))
}

struct Flagged;

fn flagged<R>(call: impl FnOnce() -> R) -> R {
    IS_INSIDE.with(|flag| flag.store(true, Relaxed));
    // Both pair with the load in `is_inside`, which runs on this thread.
    compiler_fence(SeqCst);
    let result = call();
    compiler_fence(SeqCst);
    IS_INSIDE.with(|flag| flag.store(false, Relaxed));
    result
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Flagged {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        flagged(|| unsafe { System.alloc(layout) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        flagged(|| unsafe { System.dealloc(pointer, layout) });
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        flagged(|| unsafe { System.realloc(pointer, layout, size) })
    }
}
