//! An array of atomics that helpers may still be reading when its owner replaces it.

use std::ops::Deref;
use std::ptr::NonNull;

use crate::memory::{Garbage, Memory};

/// An array of more bytes than this is not left waiting with a thread that goes idle.
const SMALL: usize = 4096;

/// Like a boxed slice, but it may be moved while others read its entries.
pub(super) struct Shared<T>(NonNull<[T]>);

// SAFETY: it owns its entries, as a box does.
unsafe impl<T: Send> Send for Shared<T> {}

impl<T: Default + Send + 'static> Shared<T> {
    pub(super) fn with_len(len: usize) -> Self {
        let entries: Box<[T]> = (0..len).map(|_| T::default()).collect();
        Self(NonNull::from(Box::leak(entries)))
    }

    /// Frees it once no helper can be reading it.
    pub(super) fn retire(self, memory: &Memory) {
        let is_small = size_of_val::<[T]>(&self) <= SMALL;
        let garbage = Garbage::boxed(Box::new(self));
        match is_small {
            true => memory.retire_plain(garbage),
            false => memory.retire_large(garbage),
        }
    }
}

impl<T> Deref for Shared<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: allocated until `drop`, and only ever shared.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and is dropped only as garbage, after any helper has left.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
