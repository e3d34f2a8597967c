//! The number of items pushed, kept so that a pop can ask about one item alone.
//!
//! A plain count would make each push conflict with the pop of an earlier item. Instead there is a
//! mark beside each slot. Every addition raises the marks of its first and its last item to the new
//! count. So the count is `n` exactly if mark `n - 1` says so and mark `n` says no more.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::slots::{SLOTS, offset};
use crate::{Reader, StmResult, TVar, Transaction};

pub(super) struct Pushes {
    /// Twice a count, plus one if the slot beside it holds the item that made that count.
    marks: [TVar<u64>; SLOTS],
    /// Usually the count. Discarded attempts set it too, so it is checked before each use and
    /// needs no ordering.
    guess: CachePadded<AtomicU64>,
}

#[inline]
fn in_slot(number: u64) -> u64 {
    2 * (number + 1) + 1
}

impl Pushes {
    #[track_caller]
    pub(super) fn new(count: u64) -> Self {
        Self {
            marks: [2 * count; SLOTS].map(TVar::new),
            guess: AtomicU64::new(count).into(),
        }
    }

    #[inline]
    fn mark(&self, number: u64) -> &TVar<u64> {
        &self.marks[offset(number)]
    }

    #[inline]
    pub(super) fn guess(&self) -> u64 {
        self.guess.load(Relaxed)
    }

    /// Conflicts with the next push.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn count(&self, tx: &mut impl Reader) -> StmResult<u64> {
        let guess = self.guess();
        let is_reached = self.mark(guess.wrapping_sub(1)).read(tx)? / 2 == guess;
        if is_reached && self.mark(guess).read(tx)? / 2 <= guess {
            return Ok(guess);
        }
        self.recount(tx)
    }

    #[cold]
    fn recount(&self, tx: &mut impl Reader) -> StmResult<u64> {
        let mut highest = 0;
        for mark in &self.marks {
            highest = highest.max(mark.read(tx)?);
        }
        Ok(highest / 2)
    }

    pub(super) fn committed(&self) -> u64 {
        self.marks.iter().map(TVar::read_atomic).fold(0, u64::max) / 2
    }

    /// Whether item `number` was put in its slot, and no later one since.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_in_slot(&self, tx: &mut impl Reader, number: u64) -> StmResult<bool> {
        Ok(self.mark(number).read(tx)? == in_slot(number))
    }

    /// Records that item `number`, which is the count, is in its slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn record_in_slot(&self, tx: &mut Transaction, number: u64) -> StmResult<()> {
        self.guess.store(number + 1, Relaxed);
        self.mark(number).write(tx, in_slot(number))
    }

    /// Records that item `number` is in its slot, if that is the count, and says whether it is.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn record_if_next(&self, tx: &mut Transaction, number: u64) -> StmResult<bool> {
        if self.mark(number.wrapping_sub(1)).read(tx)? / 2 != number {
            return Ok(false);
        }
        self.guess.store(number + 1, Relaxed);
        self.mark(number)
            .update(tx, |mark| match mark / 2 <= number {
                true => (in_slot(number), true),
                false => (mark, false),
            })
    }

    /// Records that the items from `start`, which is the count, up to `end` are in sealed batches.
    pub(super) fn record_sealed(
        &self,
        tx: &mut Transaction,
        start: u64,
        end: u64,
    ) -> StmResult<()> {
        self.guess.store(end, Relaxed);
        self.mark(start).write(tx, 2 * end)?;
        if offset(start) != offset(end - 1) {
            self.mark(end - 1).write(tx, 2 * end)?;
        }
        Ok(())
    }
}
