//! A lock that nobody sleeps on, so that unlocking is a plain store. A `Mutex` costs twice as much.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Release};

use super::{AtomicBool, const_fn};

pub(crate) struct TryLock<T> {
    is_locked: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: one thread at a time reaches the value.
unsafe impl<T: Send> Sync for TryLock<T> {}

pub(crate) struct Locked<'a, T>(&'a TryLock<T>, PhantomData<&'a mut T>);

impl<T> TryLock<T> {
    const_fn! {
        pub(crate) fn new(value: T) -> Self {
            Self { is_locked: AtomicBool::new(false), value: UnsafeCell::new(value) }
        }
    }

    /// Frees a lock that was held when the process forked, and leaks its half-changed value.
    ///
    /// # Safety
    ///
    /// The lock's holder, if it has one, never runs again.
    pub(crate) unsafe fn recover(&self, fresh: T) {
        if self.try_lock().is_none() {
            // SAFETY: the caller's promise.
            unsafe { self.value.get().write(fresh) };
            self.is_locked.store(false, Release);
        }
    }

    #[inline]
    pub(crate) fn try_lock(&self) -> Option<Locked<'_, T>> {
        // Pairs with the store in `drop`.
        let taken = self
            .is_locked
            .compare_exchange(false, true, Acquire, Acquire);
        taken.ok().map(|_| Locked(self, PhantomData))
    }
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this guard holds the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Locked<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Locked<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.is_locked.store(false, Release);
    }
}
