//! Emptied boxes that a thread keeps for its next writes.
//!
//! A write allocates a box and, a grace period later, frees one of the same size. Passing the
//! memory straight on takes a fraction of the instructions of a trip through the allocator.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

use crate::sync::prefetch;

/// Boxes are made in whole granules, so that more types can share them.
const GRANULE: usize = 16;
/// Boxes of up to this many granules are kept.
const LARGEST: usize = 16;
/// Per size. A checker has to see each box freed, or it would miss a use after that.
const MOST_KEPT: usize = if cfg!(any(hytm_sanitize, miri)) {
    0
} else {
    16
};

/// Each spare box starts with the link to the next.
type Link = Option<NonNull<u8>>;

#[derive(Default)]
struct Stack {
    top: Cell<Link>,
    len: Cell<usize>,
}

#[derive(Default)]
pub(crate) struct Spares([Stack; LARGEST]);

/// The stack that keeps boxes for a `T`, if one does.
const fn class_of<T>() -> Option<usize> {
    let granules = size_of::<T>().div_ceil(GRANULE);
    if align_of::<T>() <= GRANULE && 0 < granules && granules <= LARGEST {
        Some(granules - 1)
    } else {
        None
    }
}

const fn layout_of_class(class: usize) -> Layout {
    match Layout::from_size_align((class + 1) * GRANULE, GRANULE) {
        Ok(layout) => layout,
        Err(_) => unreachable!(),
    }
}

impl Stack {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pop(&self) -> Link {
        let top = self.top.get()?;
        // SAFETY: `Emptied` stored a link there, and the stack owns the box.
        self.top.set(unsafe { top.cast::<Link>().read() });
        self.len.set(self.len.get() - 1);
        Some(top)
    }
}

impl Spares {
    pub(super) fn free_all(&self) {
        for (class, stack) in self.0.iter().enumerate() {
            while let Some(spare) = stack.pop() {
                // SAFETY: every box on this stack was allocated with this layout.
                unsafe { alloc::dealloc(spare.as_ptr(), layout_of_class(class)) };
            }
        }
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        self.free_all();
    }
}

/// Moves `value` to the heap. Only [`drop_value`] can free it.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn allocate<T>(value: T, spares: Option<&Spares>) -> *mut T {
    let Some(class) = (const { class_of::<T>() }) else {
        return Box::into_raw(Box::new(value));
    };
    let spare = spares.and_then(|spares| spares.0[class].pop());
    let memory = spare.unwrap_or_else(|| allocate_class(class)).cast::<T>();
    // SAFETY: the box is large and aligned enough for a `T`, and is ours alone.
    unsafe { memory.write(value) };
    memory.as_ptr()
}

#[inline]
fn allocate_class(class: usize) -> NonNull<u8> {
    let layout = layout_of_class(class);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// Drops a value and keeps its box.
///
/// # Safety
///
/// `pointer` came from `allocate::<T>`, and nobody uses it again.
pub(crate) unsafe fn drop_value<T>(pointer: *mut (), spares: &Spares) {
    let Some(class) = (const { class_of::<T>() }) else {
        // SAFETY: the caller's promise.
        return drop(unsafe { Box::from_raw(pointer.cast::<T>()) });
    };
    // Its readers have left it in other cores' caches, and the next write is to fill it.
    prefetch::<T, true>(pointer.cast());
    let _emptied = Emptied {
        memory: pointer.cast(),
        class,
        spares,
    };
    // SAFETY: the caller's promise.
    unsafe { pointer.cast::<T>().drop_in_place() };
}

/// A box whose value has gone, even if its destructor panicked.
struct Emptied<'a> {
    memory: *mut u8,
    class: usize,
    spares: &'a Spares,
}

impl Drop for Emptied<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let stack = &self.spares.0[self.class];
        if stack.len.get() == MOST_KEPT {
            // SAFETY: the box is ours, and was allocated with this layout.
            return unsafe { alloc::dealloc(self.memory, layout_of_class(self.class)) };
        }
        // SAFETY: the box is ours, and a granule holds a link.
        unsafe { self.memory.cast::<Link>().write(stack.top.get()) };
        stack.top.set(NonNull::new(self.memory));
        stack.len.set(stack.len.get() + 1);
    }
}
