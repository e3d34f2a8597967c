//! The number of items popped, and the room that this leaves in a bounded queue.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::{Reader, StmResult, TVar, Transaction};

/// A producer that is looking for room conflicts with one pop in this many.
const MARKS: usize = 16;

pub(super) enum Pops {
    /// No producer looks, so a plain count serves.
    Unbounded(TVar<u64>),
    Bounded(Box<Bound>),
}

pub(super) struct Bound {
    capacity: usize,
    /// Pushes numbered below this are known to fit, and need not look at the consumers' side.
    room_until: TVar<u64>,
    /// Pop `n` writes only mark `n % MARKS`, and sets it to `n + 1`. So that mark alone tells
    /// whether the pop has happened, and a sleeper that read it wakes when it does.
    marks: [TVar<u64>; MARKS],
    /// Usually the count. Discarded attempts set it too, so it is checked before each use and
    /// needs no ordering.
    guess: CachePadded<AtomicU64>,
}

impl Pops {
    #[track_caller]
    pub(super) fn new(capacity: Option<usize>) -> Self {
        let Some(capacity) = capacity else {
            return Self::Unbounded(TVar::new(0));
        };
        Self::Bounded(Box::new(Bound {
            capacity,
            room_until: TVar::new(capacity as u64),
            marks: [0; MARKS].map(TVar::new),
            guess: CachePadded::default(),
        }))
    }

    #[inline]
    pub(super) fn bound(&self) -> Option<&Bound> {
        match self {
            Self::Unbounded(_) => None,
            Self::Bounded(bound) => Some(bound),
        }
    }

    /// The count, which conflicts with the next pop.
    #[inline]
    pub(super) fn count(&self, tx: &mut impl Reader) -> StmResult<u64> {
        match self {
            Self::Unbounded(count) => count.read(tx),
            Self::Bounded(bound) => bound.count(tx),
        }
    }

    pub(super) fn committed(&self) -> u64 {
        match self {
            Self::Unbounded(count) => count.read_atomic(),
            Self::Bounded(bound) => bound.marks.iter().map(TVar::read_atomic).fold(0, u64::max),
        }
    }

    /// Records pop `number`.
    #[inline]
    pub(super) fn record(&self, tx: &mut Transaction, number: u64) -> StmResult<()> {
        let var = match self {
            Self::Unbounded(count) => count,
            Self::Bounded(bound) => {
                bound.guess.store(number + 1, Relaxed);
                bound.mark(number)
            }
        };
        var.write(tx, number + 1)
    }

    /// Records the pops from `start`, which is the count, up to `end`.
    pub(super) fn record_all(&self, tx: &mut Transaction, start: u64, end: u64) -> StmResult<()> {
        let marks = self.bound().map_or(1, |_| MARKS as u64);
        (start.max(end.saturating_sub(marks))..end).try_for_each(|number| self.record(tx, number))
    }
}

impl Bound {
    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    /// Whether push `number` fits.
    pub(super) fn has_room(&self, tx: &mut impl Reader, number: u64) -> StmResult<bool> {
        Ok(number < self.room_until.read(tx)? || number < self.find_room(tx, number)?)
    }

    /// As [`has_room`](Self::has_room), but leaves what it learns for later pushes.
    #[inline]
    pub(super) fn claim_room(&self, tx: &mut Transaction, number: u64) -> StmResult<bool> {
        if number < self.room_until.read(tx)? {
            return Ok(true);
        }
        let room_until = self.find_room(tx, number)?;
        if room_until > number + 1 {
            self.room_until.write(tx, room_until)?;
        }
        Ok(number < room_until)
    }

    /// A safe value for `room_until`, from the one pop that push `number` depends on.
    fn find_room(&self, tx: &mut impl Reader, number: u64) -> StmResult<u64> {
        let capacity = self.capacity as u64;
        Ok(self.mark(number - capacity).read(tx)? + capacity)
    }

    #[inline]
    fn mark(&self, number: u64) -> &TVar<u64> {
        &self.marks[number as usize % MARKS]
    }

    #[inline]
    fn count(&self, tx: &mut impl Reader) -> StmResult<u64> {
        let guess = self.guess.load(Relaxed);
        let is_reached = self.mark(guess.wrapping_sub(1)).read(tx)? == guess;
        if is_reached && self.mark(guess).read(tx)? <= guess {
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
}
