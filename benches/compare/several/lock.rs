//! One face for the locks that guard the objects.

use std::ops::{Deref, DerefMut};

use hytm_primitives::lock_api;
use hytm_primitives::locks::Elided;

use crate::elision;

pub trait Lock<T>: From<T> + Sync {
    const ELIDES: bool = false;

    fn exclusive(&self) -> impl DerefMut<Target = T>;

    #[inline]
    fn shared(&self) -> impl Deref<Target = T> {
        self.exclusive()
    }

    fn elision_aborts(&self) -> Option<u64> {
        None
    }
}

impl<T: Send> Lock<T> for std::sync::Mutex<T> {
    #[inline]
    fn exclusive(&self) -> impl DerefMut<Target = T> {
        self.lock().unwrap()
    }
}

impl<T: Send> Lock<T> for lock_api::Mutex<parking_lot::RawMutex, T> {
    #[inline]
    fn exclusive(&self) -> impl DerefMut<Target = T> {
        self.lock()
    }
}

impl<T: Send + Sync> Lock<T> for parking_lot::RwLock<T> {
    #[inline]
    fn exclusive(&self) -> impl DerefMut<Target = T> {
        self.write()
    }

    #[inline]
    fn shared(&self) -> impl Deref<Target = T> {
        self.read()
    }
}

impl<T: Send> Lock<T> for lock_api::Mutex<Elided, T> {
    const ELIDES: bool = true;

    #[inline]
    fn exclusive(&self) -> impl DerefMut<Target = T> {
        self.lock()
    }

    fn elision_aborts(&self) -> Option<u64> {
        Some(elision::aborts(self))
    }
}
