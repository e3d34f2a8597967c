//! An array of atomics that helpers may still be reading when its owner replaces it.

use std::mem;
use std::ops::Deref;
use std::ptr::NonNull;

use super::INITIAL_CAPACITY;
use crate::local::Local;

pub(crate) struct SharedBuffer<T>(NonNull<[T]>);

// SAFETY: it owns its entries, as a box does.
unsafe impl<T: Send> Send for SharedBuffer<T> {}

impl<T: Default + Send + 'static> SharedBuffer<T> {
    pub(crate) fn new() -> Self {
        Self::with_capacity(INITIAL_CAPACITY)
    }

    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let entries: Box<[T]> = (0..capacity).map(|_| T::default()).collect();
        Self(NonNull::from(Box::leak(entries)))
    }

    /// Puts `new` in its place, and frees the old array once no helper can be reading it.
    pub(crate) fn replace(&mut self, new: Self) {
        let old = mem::replace(self, new);
        let local = Local::enter();
        let guard = local.pin();
        guard.defer(move || drop(old));
        guard.flush();
    }
}

impl<T> Deref for SharedBuffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: allocated until `drop`, and only ever shared.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for SharedBuffer<T> {
    fn drop(&mut self) {
        // SAFETY: it came from a box. Both `replace` and thread exit wait out the helpers first.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
