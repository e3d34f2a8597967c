//! How a map's internals learn whether they may clone a value.
//!
//! The fastest layouts copy small values, yet only some methods know that `V: Clone`. Each method
//! passes on what it knows, and a map falls back to a layout that copies nothing.

use std::any::Any;

pub(super) type CloneFn<V> = fn(&V) -> V;

pub(super) trait Cloner<V> {
    /// Always the same answer, and a constant once optimised.
    fn get() -> Option<CloneFn<V>>;
}

/// For methods that require `V: Clone`.
pub(super) enum ByClone {}

impl<V: Clone> Cloner<V> for ByClone {
    #[inline]
    fn get() -> Option<CloneFn<V>> {
        Some(V::clone)
    }
}

/// For all other methods.
pub(super) enum IfPrimitive {}

impl<V: 'static> Cloner<V> for IfPrimitive {
    #[inline]
    fn get() -> Option<CloneFn<V>> {
        macro_rules! one_of {
            ($($primitive:ty),*) => {$(
                let clone: CloneFn<$primitive> = Clone::clone;
                if let Some(clone) = (&clone as &dyn Any).downcast_ref() {
                    return Some(*clone);
                }
            )*};
        }
        one_of!((), bool, char, f32, f64, &'static str);
        one_of!(u8, u16, u32, u64, u128, usize);
        one_of!(i8, i16, i32, i64, i128, isize);
        None
    }
}

/// The only value of `V`, if that is `()`.
#[inline]
pub(super) fn unit<V: 'static>() -> Option<&'static V> {
    (&() as &dyn Any).downcast_ref()
}
