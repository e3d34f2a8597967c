use crossbeam_utils::CachePadded;

use super::slots::{Room, Slots, Stock};
use super::{BoundedBuffer, Put, Take, shared_handles};
use crate::nonblocking::opaque_debug;
use crate::sync::{Mutex, lock_unpoisoned};

/// A ring of slots for many producers and many consumers, with a lock at each end.
///
/// A thread waits for its permit before it takes the lock, so nobody sleeps holding one.
///
/// - **Progress:** blocking.
/// - **Fairness:** none between threads at the same end.
/// - **Needs:** two semaphores and two locks.
pub struct MpmcBuffer<T> {
    slots: Slots<T>,
    back: CachePadded<Mutex<usize>>,
    front: CachePadded<Mutex<usize>>,
}

impl<T> MpmcBuffer<T> {
    /// An empty buffer with `capacity` slots.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero or over [`MAX_BUFFER_CAPACITY`](super::MAX_BUFFER_CAPACITY).
    pub fn new(capacity: usize) -> Self {
        Self {
            slots: Slots::new(capacity),
            back: Mutex::new(0).into(),
            front: Mutex::new(0).into(),
        }
    }

    fn fill(&self, room: Room<T>, value: T) {
        // SAFETY: all producers share this cursor.
        unsafe { room.fill(lock_unpoisoned(&self.back), value) };
    }

    fn empty(&self, stock: Stock<T>) -> T {
        // SAFETY: all consumers share this cursor.
        unsafe { stock.empty(lock_unpoisoned(&self.front)) }
    }
}

impl<T: Send> BoundedBuffer<T> for MpmcBuffer<T> {
    shared_handles!();

    fn capacity(&self) -> usize {
        self.slots.capacity()
    }
}

impl<T> Put<T> for &MpmcBuffer<T> {
    fn put(&mut self, value: T) {
        self.fill(self.slots.room(), value);
    }

    fn try_put(&mut self, value: T) -> Result<(), T> {
        let Some(room) = self.slots.try_room() else {
            return Err(value);
        };
        self.fill(room, value);
        Ok(())
    }
}

impl<T> Take<T> for &MpmcBuffer<T> {
    fn take(&mut self) -> T {
        self.empty(self.slots.stock())
    }

    fn try_take(&mut self) -> Option<T> {
        Some(self.empty(self.slots.try_stock()?))
    }
}

opaque_debug!(MpmcBuffer<T>);
