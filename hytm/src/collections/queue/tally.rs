//! A rising count that can be asked about without conflicting with most of its increments.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::{Reader, StmResult, TVar, Transaction};

/// Counts events, numbered from zero, in a ring of marks.
///
/// Event `n` writes only mark `n % MARKS`, and sets it to `n + 1`. So that mark alone tells
/// whether the event has happened, and a sleeper that read it wakes when it does.
pub(super) struct Tally<const MARKS: usize> {
    marks: [TVar<u64>; MARKS],
    /// Usually the count. Discarded attempts set it too, so it is checked before each use and
    /// needs no ordering.
    guess: CachePadded<AtomicU64>,
}

impl<const MARKS: usize> Tally<MARKS> {
    pub(super) fn new(count: u64) -> Self {
        let mut marks = [0; MARKS];
        for event in (0..count).rev().take(MARKS) {
            marks[event as usize % MARKS] = event + 1;
        }
        Self {
            marks: marks.map(TVar::new),
            guess: AtomicU64::new(count).into(),
        }
    }

    #[inline]
    fn mark(&self, event: u64) -> &TVar<u64> {
        const { assert!(MARKS.is_power_of_two()) };
        &self.marks[event as usize % MARKS]
    }

    /// A lower bound on the count, which is above `event` exactly if that event has happened.
    #[inline]
    pub(super) fn count_near(&self, tx: &mut impl Reader, event: u64) -> StmResult<u64> {
        self.mark(event).read(tx)
    }

    /// The exact count, which conflicts with the next event.
    #[inline]
    pub(super) fn count(&self, tx: &mut impl Reader) -> StmResult<u64> {
        let guess = self.guess.load(Relaxed);
        let is_reached = self.count_near(tx, guess.wrapping_sub(1))? == guess;
        if is_reached && self.count_near(tx, guess)? <= guess {
            return Ok(guess);
        }
        self.recount(tx)
    }

    #[cold]
    fn recount(&self, tx: &mut impl Reader) -> StmResult<u64> {
        let mut count = 0;
        for mark in &self.marks {
            count = count.max(mark.read(tx)?);
        }
        Ok(count)
    }

    pub(super) fn committed(&self) -> u64 {
        self.marks.iter().map(TVar::read_atomic).fold(0, u64::max)
    }

    /// Records `event`, which must be the current count.
    #[inline]
    pub(super) fn record(&self, tx: &mut Transaction, event: u64) -> StmResult<()> {
        self.guess.store(event + 1, Relaxed);
        self.mark(event).write(tx, event + 1)
    }
}
