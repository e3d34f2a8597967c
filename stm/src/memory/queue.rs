//! Garbage in order of age: first the ripe, then the sealed, then the rest.

use std::collections::VecDeque;
use std::mem;

use super::Garbage;

/// Room for more items than this is given back once most of it is unused.
pub(super) const ROOMY: usize = 512;

#[derive(Default)]
pub(super) struct Queue {
    items: VecDeque<Garbage>,
    ripe: usize,
    sealed: usize,
    /// The length and seal of each run of sealed items.
    runs: VecDeque<(usize, u64)>,
}

impl Queue {
    pub(super) fn of_ripe(items: VecDeque<Garbage>) -> Self {
        Self {
            ripe: items.len(),
            items,
            ..Self::default()
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.items.capacity()
    }

    pub(super) fn ripe(&self) -> usize {
        self.ripe
    }

    #[inline(always)]
    pub(super) fn push(&mut self, garbage: Garbage) {
        self.items.push_back(garbage);
    }

    #[inline(always)]
    pub(super) fn pop_ripe(&mut self) -> Option<Garbage> {
        self.ripe = self.ripe.checked_sub(1)?;
        self.items.pop_front()
    }

    pub(super) fn put_back_ripe(&mut self, garbage: Garbage) {
        self.items.push_front(garbage);
        self.ripe += 1;
    }

    /// Seals all items that have no seal yet, and returns how many they were.
    pub(super) fn seal(&mut self, seal: u64) -> usize {
        let count = self.items.len() - self.ripe - self.sealed;
        if count > 0 {
            self.runs.push_back((count, seal));
            self.sealed += count;
        }
        count
    }

    pub(super) fn ripen(&mut self, horizon: u64) {
        while let Some(&(count, _)) = self.runs.front().filter(|(_, seal)| *seal < horizon) {
            self.runs.pop_front();
            self.sealed -= count;
            self.ripe += count;
        }
    }

    pub(super) fn take_ripe(&mut self) -> VecDeque<Garbage> {
        let unripe = self.items.split_off(mem::take(&mut self.ripe));
        mem::replace(&mut self.items, unripe)
    }

    pub(super) fn shrink(&mut self) {
        if self.items.capacity() > ROOMY.max(8 * self.items.len()) {
            self.items.shrink_to(2 * self.items.len());
            self.runs.shrink_to_fit();
        }
    }

    pub(super) fn into_items(self) -> VecDeque<Garbage> {
        self.items
    }
}
