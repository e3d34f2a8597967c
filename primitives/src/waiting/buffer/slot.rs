use super::slots::Slots;
use super::{BoundedBuffer, Put, Take, shared_handles};
use crate::nonblocking::opaque_debug;

/// A buffer with one slot, for any number of threads.
///
/// Its two semaphores hold one permit between them, so they are its lock as well.
///
/// - **Progress:** blocking.
/// - **Fairness:** none between threads at the same end.
/// - **Needs:** two semaphores.
pub struct SlotBuffer<T> {
    slots: Slots<T>,
}

impl<T> Default for SlotBuffer<T> {
    fn default() -> Self {
        Self {
            slots: Slots::new(1),
        }
    }
}

impl<T: Send> BoundedBuffer<T> for SlotBuffer<T> {
    shared_handles!();

    fn capacity(&self) -> usize {
        1
    }
}

impl<T> Put<T> for &SlotBuffer<T> {
    fn put(&mut self, value: T) {
        // SAFETY: with one slot, a cursor is always zero.
        unsafe { self.slots.room().fill(&mut 0, value) };
    }

    fn try_put(&mut self, value: T) -> Result<(), T> {
        let Some(room) = self.slots.try_room() else {
            return Err(value);
        };
        // SAFETY: as in `put`.
        unsafe { room.fill(&mut 0, value) };
        Ok(())
    }
}

impl<T> Take<T> for &SlotBuffer<T> {
    fn take(&mut self) -> T {
        // SAFETY: with one slot, a cursor is always zero.
        unsafe { self.slots.stock().empty(&mut 0) }
    }

    fn try_take(&mut self) -> Option<T> {
        // SAFETY: as in `take`.
        Some(unsafe { self.slots.try_stock()?.empty(&mut 0) })
    }
}

opaque_debug!(SlotBuffer<T>);
