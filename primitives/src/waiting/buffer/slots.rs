//! The core of every classic buffer: a ring of slots between two semaphores.
//!
//! A cursor may be a lock's guard, so it is dropped before a semaphore is released. Waking a sleeper
//! can collect garbage, which runs the destructors of other structures' keys.

use std::ops::DerefMut;

use crossbeam_utils::CachePadded;

use super::checked_capacity;
use crate::sync::UnsafeCell;
use crate::waiting::{NonBlockingSemaphore, Semaphore};

pub(super) struct Slots<T> {
    slots: Box<[UnsafeCell<Option<T>>]>,
    free: CachePadded<NonBlockingSemaphore>,
    filled: CachePadded<NonBlockingSemaphore>,
}

// SAFETY: a slot belongs to the thread that holds a permit for it, and values are only moved.
unsafe impl<T: Send> Sync for Slots<T> {}

/// A permit to fill the next slot.
pub(super) struct Room<'a, T>(&'a Slots<T>);

/// A permit to empty the next slot.
pub(super) struct Stock<'a, T>(&'a Slots<T>);

impl<T> Slots<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            free: NonBlockingSemaphore::new(checked_capacity(capacity)).into(),
            filled: NonBlockingSemaphore::new(0).into(),
            slots: (0..capacity).map(|_| UnsafeCell::new(None)).collect(),
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn room(&self) -> Room<'_, T> {
        self.free.acquire();
        Room(self)
    }

    pub(super) fn try_room(&self) -> Option<Room<'_, T>> {
        self.free.try_acquire().then_some(Room(self))
    }

    pub(super) fn stock(&self) -> Stock<'_, T> {
        self.filled.acquire();
        Stock(self)
    }

    pub(super) fn try_stock(&self) -> Option<Stock<'_, T>> {
        self.filled.try_acquire().then_some(Stock(self))
    }

    /// Returns the slot at `cursor` and moves the cursor on.
    fn advance(&self, cursor: &mut usize) -> &UnsafeCell<Option<T>> {
        let slot = &self.slots[*cursor];
        *cursor = if *cursor + 1 == self.slots.len() {
            0
        } else {
            *cursor + 1
        };
        slot
    }
}

impl<T> Room<'_, T> {
    /// # Safety
    ///
    /// `back` is the one cursor of all producers, and started at zero.
    pub(super) unsafe fn fill(self, mut back: impl DerefMut<Target = usize>, value: T) {
        // SAFETY: slots are emptied in order, so the permit shows that this one is free.
        self.0
            .advance(&mut back)
            .with_mut(|slot| unsafe { *slot = Some(value) });
        drop(back);
        self.0.filled.release();
    }
}

impl<T> Stock<'_, T> {
    /// # Safety
    ///
    /// `front` is the one cursor of all consumers, and started at zero.
    pub(super) unsafe fn empty(self, mut front: impl DerefMut<Target = usize>) -> T {
        // SAFETY: slots are filled in order, so the permit shows that this one is full.
        let value = self
            .0
            .advance(&mut front)
            .with_mut(|slot| unsafe { (*slot).take() });
        drop(front);
        self.0.free.release();
        value.expect("a permit stands for a filled slot")
    }
}
