//! The number of items popped, and the room that this leaves in a bounded queue.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::{Reader, StmResult, TVar, Transaction};

/// A producer that is looking for room conflicts with one pop in this many.
const MARKS: usize = 16;

pub(super) struct Pops {
    counter: Counter,
    /// Usually the count. Discarded attempts set it too, so it is checked before each use and
    /// needs no ordering.
    guess: CachePadded<AtomicU64>,
}

enum Counter {
    /// No producer looks for room, so a plain count serves.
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
}

impl Pops {
    #[track_caller]
    pub(super) fn new(capacity: Option<usize>) -> Self {
        let counter = match capacity {
            None => Counter::Unbounded(TVar::new(0)),
            Some(capacity) => Counter::Bounded(Box::new(Bound {
                capacity,
                room_until: TVar::new(capacity as u64),
                marks: [0; MARKS].map(TVar::new),
            })),
        };
        let guess = CachePadded::default();
        Self { counter, guess }
    }

    #[inline]
    pub(super) fn guess(&self) -> u64 {
        self.guess.load(Relaxed)
    }

    #[inline]
    pub(super) fn bound(&self) -> Option<&Bound> {
        match &self.counter {
            Counter::Unbounded(_) => None,
            Counter::Bounded(bound) => Some(bound),
        }
    }

    /// Whether push `number` fits. What this learns is left for later pushes.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn claim_room(&self, tx: &mut Transaction, number: u64) -> StmResult<bool> {
        match self.bound() {
            Some(bound) => bound.claim_room(tx, number),
            None => Ok(true),
        }
    }

    /// The count, which conflicts with the next pop.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn count(&self, tx: &mut impl Reader) -> StmResult<u64> {
        match &self.counter {
            Counter::Unbounded(count) => count.read(tx),
            Counter::Bounded(bound) => bound.count(tx, self.guess()),
        }
    }

    pub(super) fn committed(&self) -> u64 {
        match &self.counter {
            Counter::Unbounded(count) => count.read_atomic(),
            Counter::Bounded(bound) => bound.marks.iter().map(TVar::read_atomic).fold(0, u64::max),
        }
    }

    /// Records pop `number`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn record(&self, tx: &mut Transaction, number: u64) -> StmResult<()> {
        let var = match &self.counter {
            Counter::Unbounded(count) => count,
            Counter::Bounded(bound) => bound.mark(number),
        };
        self.guess.store(number + 1, Relaxed);
        var.write(tx, number + 1)
    }

    /// Records pop `number` if that is the count, and says whether it is.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn record_if_next(&self, tx: &mut Transaction, number: u64) -> StmResult<bool> {
        // What the variable holds just before this pop.
        let (var, before) = match &self.counter {
            Counter::Unbounded(count) => (count, number),
            Counter::Bounded(bound) if bound.mark(number.wrapping_sub(1)).read(tx)? == number => (
                bound.mark(number),
                (number + 1).saturating_sub(MARKS as u64),
            ),
            Counter::Bounded(_) => return Ok(false),
        };
        self.guess.store(number + 1, Relaxed);
        var.update(tx, |found| match found == before {
            true => (number + 1, true),
            false => (found, false),
        })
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

    #[inline]
    fn claim_room(&self, tx: &mut Transaction, number: u64) -> StmResult<bool> {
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
    fn count(&self, tx: &mut impl Reader, guess: u64) -> StmResult<u64> {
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
