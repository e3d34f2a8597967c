//! How a bucket learns whether it may clone a value.
//!
//! The fastest layout copies small values, yet only some methods know that `V: Clone`. Each method
//! passes on what it knows, and a bucket falls back to a layout that copies nothing.

use crate::internal::{copy_if_copy, is_copy};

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
pub(super) enum IfCopy {}

impl<V: 'static> Cloner<V> for IfCopy {
    #[inline]
    fn get() -> Option<CloneFn<V>> {
        is_copy::<V>().then_some(|value| copy_if_copy(value).expect("the type is `Copy`"))
    }
}
