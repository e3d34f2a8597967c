//! Emptied boxes that a thread keeps for its next writes.
//!
//! A write allocates a box and, a grace period later, frees one of the same size. Passing the
//! memory straight on takes a fraction of the instructions of a trip through the allocator.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use crate::local::Local;
use crate::sync::prefetch;

/// Boxes of up to this many words are kept, if they are aligned as a word is.
const LARGEST: usize = 32;
/// Per size. A checker has to see each box freed, or it would miss a use after that.
const MOST_KEPT: usize = if cfg!(any(hytm_sanitize, miri)) { 0 } else { 8 };

/// Each spare box starts with the link to the next.
type Link = Option<NonNull<()>>;

#[derive(Default)]
struct Stack {
    top: Cell<Link>,
    len: Cell<usize>,
}

#[derive(Default)]
pub(crate) struct Spares([Stack; LARGEST]);

impl Spares {
    #[inline(always)]
    fn of_type<T>(&self) -> Option<&Stack> {
        let words = size_of::<T>() / size_of::<Link>();
        let fits = align_of::<T>() == align_of::<Link>() && words > 0;
        self.0.get(fits.then(|| words - 1)?)
    }
}

impl Stack {
    #[inline]
    fn pop(&self) -> Link {
        let top = self.top.get()?;
        // SAFETY: `Emptied` stored a link there, and the stack owns the box.
        self.top.set(unsafe { top.cast::<Link>().read() });
        self.len.set(self.len.get() - 1);
        Some(top)
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        for (stack, words) in self.0.iter().zip(1..) {
            let layout = Layout::array::<Link>(words).expect("a few words");
            while let Some(spare) = stack.pop() {
                // SAFETY: `of_type` lets only boxes of this layout onto this stack.
                unsafe { alloc::dealloc(spare.as_ptr().cast(), layout) };
            }
        }
    }
}

/// The same as `Box::into_raw(Box::new(value))`.
#[inline]
pub(crate) fn new_box<T>(value: T) -> *mut T {
    let Some(spare) = Local::current().and_then(|local| local.spares.of_type::<T>()?.pop()) else {
        return Box::into_raw(Box::new(value));
    };
    let spare = spare.cast::<T>();
    // SAFETY: the box has the layout of a `T`, and is ours alone.
    unsafe { spare.write(value) };
    spare.as_ptr()
}

/// Drops a value and keeps its box.
///
/// # Safety
///
/// `pointer` is a `Box<T>` that nobody uses again.
pub(crate) unsafe fn drop_value<T>(pointer: *mut ()) {
    // Its readers have left it in other cores' caches, and the next write is to fill it.
    prefetch::<T, true>(pointer.cast());
    let emptied = Emptied::<T>(pointer.cast());
    // SAFETY: the caller's promise.
    unsafe { emptied.0.drop_in_place() };
}

/// A box whose value has gone, even if its destructor panicked.
struct Emptied<T>(*mut T);

impl<T> Drop for Emptied<T> {
    #[inline]
    fn drop(&mut self) {
        let local = Local::current();
        let stack = local.as_ref().and_then(|local| local.spares.of_type::<T>());
        match stack.filter(|stack| stack.len.get() != MOST_KEPT) {
            Some(stack) => {
                // SAFETY: the box is ours, and `of_type` found it large and aligned enough.
                unsafe { self.0.cast::<Link>().write(stack.top.get()) };
                stack.top.set(NonNull::new(self.0.cast()));
                stack.len.set(stack.len.get() + 1);
            }
            // SAFETY: the box is ours, and `MaybeUninit` keeps its value from being dropped again.
            None => drop(unsafe { Box::from_raw(self.0.cast::<MaybeUninit<T>>()) }),
        }
    }
}
