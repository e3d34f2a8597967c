//! How a value of any type becomes one word: scalars are copied in, the rest are boxed.

use std::any::TypeId;
use std::ptr;

use crate::reclaim::{DropFn, drop_value, new_box};

/// Whether `T` sits in the word itself. Only types known to have no padding and no destructor do.
#[inline(always)]
pub(crate) fn is_scalar<T: 'static>() -> bool {
    macro_rules! is_one_of {
        ($($scalar:ty),*) => { $(TypeId::of::<T>() == TypeId::of::<$scalar>())||* };
    }
    let may_be = const { size_of::<T>() <= size_of::<u64>() && !std::mem::needs_drop::<T>() };
    may_be
        && is_one_of!(
            u64,
            i64,
            i32,
            usize,
            u32,
            bool,
            isize,
            u8,
            i8,
            u16,
            i16,
            f32,
            f64,
            char,
            ()
        )
}

#[inline]
pub(crate) fn into_word<T: 'static>(value: T) -> u64 {
    if !is_scalar::<T>() {
        return new_box(value).expose_provenance() as u64;
    }
    let mut word = 0_u64;
    // SAFETY: a scalar is no larger and no more aligned than the word, and has no padding.
    unsafe { ptr::from_mut(&mut word).cast::<T>().write(value) };
    word
}

/// The box that a word of a non-scalar type points to.
#[inline]
pub(crate) fn pointer<T>(word: u64) -> *mut T {
    ptr::with_exposed_provenance_mut(word as usize)
}

/// How to free a word of type `T`, if it needs freeing.
#[inline]
pub(crate) fn destructor<T: 'static>() -> Option<DropFn> {
    if is_scalar::<T>() {
        None
    } else {
        Some(drop_value::<T>)
    }
}

/// # Safety
///
/// `word` came from `into_word::<T>`, and its box, if any, outlives the reference.
#[inline]
pub(crate) unsafe fn borrow<T: 'static>(word: &u64) -> &T {
    let value: *const T = if is_scalar::<T>() {
        ptr::from_ref(word).cast()
    } else {
        pointer(*word)
    };
    // SAFETY: a scalar starts the word, and the caller vouches for a box.
    unsafe { &*value }
}
