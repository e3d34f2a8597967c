//! Garbage in order of age: first the ripe, then the sealed, then the rest.

use std::collections::VecDeque;
use std::ptr;

use super::Garbage;

/// Room for more items than this is given back once most of it is unused.
pub(super) const ROOMY: usize = 512;

/// The three positions in `items` rise in this order, and stay within it.
#[derive(Default)]
pub(super) struct Queue {
    /// Those before `front` have been moved out.
    items: Vec<Garbage>,
    front: usize,
    ripe_end: usize,
    sealed_end: usize,
    /// The length and seal of each run of sealed items.
    runs: VecDeque<(usize, u64)>,
}

impl Queue {
    pub(super) fn of_ripe(items: Vec<Garbage>) -> Self {
        Self {
            ripe_end: items.len(),
            sealed_end: items.len(),
            items,
            ..Self::default()
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.items.len() - self.front
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.items.capacity()
    }

    pub(super) fn ripe(&self) -> usize {
        self.ripe_end - self.front
    }

    #[inline(always)]
    pub(super) fn push(&mut self, garbage: Garbage) {
        self.items.push(garbage);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn pop_ripe(&mut self) -> Option<Garbage> {
        let front = self.front;
        (front != self.ripe_end).then(|| {
            self.front = front + 1;
            // Its box has gone cold, and is about to be written.
            self.items.get(front + 2).inspect(|soon| soon.prefetch());
            // SAFETY: the item is within `items`, and is not used from there again.
            unsafe { ptr::read(self.items.get_unchecked(front)) }
        })
    }

    /// Removes up to `most` ripe items.
    pub(super) fn take_ripe(&mut self, most: usize) -> Vec<Garbage> {
        let count = self.ripe().min(most);
        let mut taken = Vec::with_capacity(count);
        taken.extend((0..count).filter_map(|_| self.pop_ripe()));
        taken
    }

    /// Seals all items that have no seal yet, and returns how many they were.
    pub(super) fn seal(&mut self, seal: u64) -> usize {
        let count = self.items.len() - self.sealed_end;
        if count > 0 {
            self.runs.push_back((count, seal));
            self.sealed_end += count;
        }
        count
    }

    pub(super) fn ripen(&mut self, horizon: u64) {
        while let Some(&(count, _)) = self.runs.front().filter(|(_, seal)| *seal < horizon) {
            self.runs.pop_front();
            self.ripe_end += count;
        }
    }

    /// Reuses the room of the items that have gone, once they outnumber half of the rest.
    pub(super) fn compact(&mut self) {
        if 2 * self.front >= self.len() {
            self.close_gap();
        }
        if self.items.capacity() > ROOMY.max(8 * self.items.len()) {
            self.items.shrink_to(2 * self.items.len());
            self.runs.shrink_to_fit();
        }
    }

    fn close_gap(&mut self) {
        // `Garbage` has no destructor, so this only moves the rest down.
        self.items.drain(..self.front);
        self.ripe_end -= self.front;
        self.sealed_end -= self.front;
        self.front = 0;
    }

    pub(super) fn into_items(mut self) -> Vec<Garbage> {
        self.close_gap();
        self.items
    }
}
