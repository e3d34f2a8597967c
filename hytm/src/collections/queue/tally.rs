//! A rising count that can be asked about without conflicting with most of its increments.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::{Reader, StmResult, TVar, Transaction};

/// What an event leaves behind: at least the count that it brought the tally to.
pub(super) trait Mark: Send + Sync + Sized + 'static {
    fn count(var: &TVar<Self>, tx: &mut impl Reader) -> StmResult<u64>;
}

impl Mark for u64 {
    #[inline]
    fn count(var: &TVar<Self>, tx: &mut impl Reader) -> StmResult<u64> {
        var.read(tx)
    }
}

/// Counts events, numbered from zero, in a ring of marks.
///
/// Event `n` writes only `mark(n)`, with the count `n + 1`. So that mark alone tells whether the
/// event has happened, and a sleeper that read it wakes when it does.
pub(super) struct Tally<M> {
    marks: Box<[TVar<M>]>,
    /// Usually the count. Discarded attempts set it too, so it is checked before each use and
    /// needs no ordering.
    guess: CachePadded<AtomicU64>,
}

impl<M: Mark> Tally<M> {
    /// `marks`, a power of two of them, must be as `count` events would have left them.
    pub(super) fn new(marks: impl IntoIterator<Item = M>, count: u64) -> Self {
        let marks: Box<[_]> = marks.into_iter().map(TVar::new).collect();
        debug_assert!(marks.len().is_power_of_two());
        Self {
            marks,
            guess: AtomicU64::new(count).into(),
        }
    }

    pub(super) fn marks(&self) -> &[TVar<M>] {
        &self.marks
    }

    #[inline]
    pub(super) fn mark(&self, event: u64) -> &TVar<M> {
        &self.marks[event as usize & (self.marks.len() - 1)]
    }

    /// The exact count, which conflicts with the next event.
    #[inline]
    pub(super) fn count(&self, tx: &mut impl Reader) -> StmResult<u64> {
        let guess = self.guess.load(Relaxed);
        let is_reached = M::count(self.mark(guess.wrapping_sub(1)), tx)? == guess;
        if is_reached && M::count(self.mark(guess), tx)? <= guess {
            return Ok(guess);
        }
        self.recount(tx)
    }

    #[cold]
    fn recount(&self, tx: &mut impl Reader) -> StmResult<u64> {
        let mut count = 0;
        for mark in &self.marks {
            count = count.max(M::count(mark, tx)?);
        }
        Ok(count)
    }

    /// Records `event`, which is the current count. `mark` must carry `event + 1`.
    #[inline]
    pub(super) fn record(&self, tx: &mut Transaction, event: u64, mark: M) -> StmResult<()> {
        self.guess.store(event + 1, Relaxed);
        self.mark(event).write(tx, mark)
    }
}
