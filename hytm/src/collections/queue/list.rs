//! Where a queue keeps its items: a list of batches, of which only the last is still open.
//!
//! Items are numbered in the order of their pushes. A push writes one slot of the open batch and
//! the mark beside it. When the slots run out, or many items come at once, the batch is sealed
//! with those items and a new one opens. The batch at the front is never sealed and used up.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::slots::{Packed, Place, SLOTS, Slots};
use crate::internal::with_committed;
use crate::{Reader, StmResult, TVar, Transaction};

/// Many items that come at once are split into batches of this many, which are freed one by one.
const PACKED: usize = 128;

/// Up to this many items cost less to put in slots than to seal a batch with.
const FEW: usize = 8;

pub(super) struct List<T> {
    /// The batch that the next pop belongs to.
    front: TVar<Link<T>>,
    back: TVar<Back<T>>,
    /// Above the open batch's `start` exactly if the slot at the same offset has been pushed to.
    /// A count would make every push conflict with a pop that only asks about the oldest item.
    marks: [TVar<u64>; SLOTS],
    /// Usually how many slots are filled. Discarded attempts set it too, so it is checked before
    /// each use and needs no ordering.
    guess: CachePadded<AtomicUsize>,
}

type Link<T> = TVar<Batch<T>>;

enum Batch<T> {
    Open(Open<T>),
    Sealed {
        /// The number after that of the last item.
        end: u64,
        items: Packed<T>,
        next: Link<T>,
    },
}

struct Open<T> {
    /// The number of the item in the first slot.
    start: u64,
    slots: Slots<T>,
}

/// The open batch, with a copy of its contents that saves each push a read.
struct Back<T> {
    link: Link<T>,
    open: Open<T>,
}

/// Where the next push goes.
pub(super) struct End<'a, T> {
    back: &'a Back<T>,
    filled: usize,
}

/// An item's number and its batch. The item may be yet to come.
pub(super) struct Position<'a, T> {
    batch: &'a Batch<T>,
    pub(super) number: u64,
}

impl<T> End<'_, T> {
    /// The number that the next item will have.
    #[inline]
    pub(super) fn number(&self) -> u64 {
        self.back.open.start + self.filled as u64
    }
}

impl<T: Send + Sync + 'static> Back<T> {
    #[track_caller]
    fn new(start: u64, slots: Slots<T>) -> Self {
        let copy = Open {
            start,
            slots: slots.clone(),
        };
        Self {
            link: Link::new(Batch::Open(copy)),
            open: Open { start, slots },
        }
    }

    /// Sealed batches of `values` that lead to this one, and the first of their links.
    fn preceded_by(&self, mut values: Vec<T>) -> Link<T> {
        let (mut next, mut end) = (self.link.clone(), self.open.start);
        while !values.is_empty() {
            let last = values.split_off(values.len().saturating_sub(PACKED));
            let (count, items) = (last.len() as u64, Packed::new(last));
            next = Link::new(Batch::Sealed { end, items, next });
            end -= count;
        }
        next
    }
}

impl<T: Send + Sync + 'static> List<T> {
    #[track_caller]
    pub(super) fn new(values: Vec<T>) -> Self {
        let back = Back::new(values.len() as u64, Slots::Unmade);
        Self {
            front: TVar::new(back.preceded_by(values)),
            back: TVar::new(back),
            marks: [0; SLOTS].map(TVar::new),
            guess: CachePadded::default(),
        }
    }

    /// Conflicts with the next push.
    #[inline]
    pub(super) fn end<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<End<'a, T>> {
        let back = self.back.read_ref(tx)?;
        let (open, guess) = (&back.open, self.guess.load(Relaxed));
        let is_reached = guess == 0 || self.is_filled(tx, open, guess - 1)?;
        let filled = if is_reached && !self.is_filled(tx, open, guess)? {
            guess
        } else {
            self.recount(tx, open)?
        };
        Ok(End { back, filled })
    }

    #[cold]
    fn recount(&self, tx: &mut impl Reader, open: &Open<T>) -> StmResult<usize> {
        let (mut low, mut high) = (0, SLOTS);
        while low < high {
            let middle = (low + high) / 2;
            if self.is_filled(tx, open, middle)? {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    #[inline]
    fn is_filled(&self, tx: &mut impl Reader, open: &Open<T>, offset: usize) -> StmResult<bool> {
        match self.marks.get(offset) {
            Some(mark) => Ok(mark.read(tx)? > open.start),
            None => Ok(false),
        }
    }

    /// The position of the oldest item, given how many have been `popped`.
    #[inline]
    pub(super) fn front<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        popped: u64,
    ) -> StmResult<Position<'a, T>> {
        Ok(Position {
            batch: self.front.read_ref(tx)?.read_ref(tx)?,
            number: popped,
        })
    }

    /// Where the item is, if it has been pushed. For one in a sealed batch, this reads nothing.
    #[inline]
    pub(super) fn find<'a>(
        &self,
        tx: &mut impl Reader,
        at: &Position<'a, T>,
    ) -> StmResult<Option<Place<'a, T>>> {
        Ok(match at.batch {
            Batch::Open(open) => {
                let offset = (at.number - open.start) as usize;
                let is_pushed = self.is_filled(tx, open, offset)?;
                is_pushed.then(|| open.slots.place(offset))
            }
            Batch::Sealed { end, items, .. } => {
                items.place_from_end((end - at.number - 1) as usize)
            }
        })
    }

    /// The item at `at`, if there is one, and then `at` moves on.
    pub(super) fn step<'a>(
        &self,
        tx: &mut (impl Reader + 'a),
        at: &mut Position<'a, T>,
    ) -> StmResult<Option<&'a T>> {
        // Only now, so that a scan which stops has not read the batch after its last item.
        match at.batch {
            Batch::Sealed { end, next, .. } if *end == at.number => at.batch = next.read_ref(tx)?,
            _ => {}
        }
        let Some(place) = self.find(tx, at)? else {
            return Ok(None);
        };
        at.number += 1;
        place.get(tx).map(Some)
    }

    /// Unlinks the batch at the front if the item popped from `at` was its last.
    #[inline]
    pub(super) fn pass(&self, tx: &mut Transaction, at: &Position<'_, T>) -> StmResult<()> {
        match at.batch {
            Batch::Sealed { end, next, .. } if *end == at.number + 1 => {
                self.front.write(tx, next.clone())
            }
            _ => Ok(()),
        }
    }

    /// Replaces every item with `values`, which are numbered from `end` on.
    pub(super) fn reset(&self, tx: &mut Transaction, end: End<T>, values: Vec<T>) -> StmResult<()> {
        let start = end.number() + values.len() as u64;
        let back = Back::new(start, end.back.open.slots.emptied());
        self.guess.store(0, Relaxed);
        self.front.write(tx, back.preceded_by(values))?;
        self.back.write(tx, back)
    }

    /// Shows `f` the committed items, given how many have been `popped`.
    pub(super) fn for_each_committed(&self, popped: u64, mut f: impl FnMut(&T)) {
        let mut link = Some(self.front.read_atomic());
        // Producers could otherwise keep this going for ever.
        let last_start = with_committed(&self.back, |back| back.open.start);
        let mut number = popped;
        while let Some(current) = link.filter(|_| number <= last_start + SLOTS as u64) {
            link = with_committed(&current, |batch| match batch {
                Batch::Open(Open { start, slots }) => {
                    (number.saturating_sub(*start) as usize..SLOTS)
                        .take_while(|&offset| self.marks[offset].read_atomic() > *start)
                        .take(slots.capacity())
                        .for_each(|offset| slots.place(offset).with_committed(&mut f));
                    None
                }
                Batch::Sealed { end, items, next } => {
                    let unseen = end.saturating_sub(number).min((SLOTS + PACKED) as u64);
                    (0..unseen as usize)
                        .rev()
                        .filter_map(|later| items.place_from_end(later))
                        .for_each(|place| place.with_committed(&mut f));
                    number = number.max(*end);
                    Some(next.clone())
                }
            });
        }
    }
}

impl<T: Clone + Send + Sync + 'static> List<T> {
    #[inline]
    pub(super) fn push(&self, tx: &mut Transaction, end: End<T>, value: T) -> StmResult<()> {
        if end.filled == end.back.open.slots.capacity() {
            return self.seal(tx, end, vec![value]);
        }
        self.fill(tx, &end.back.open, end.filled, value)
    }

    pub(super) fn extend(
        &self,
        tx: &mut Transaction,
        end: End<T>,
        values: Vec<T>,
    ) -> StmResult<()> {
        let open = &end.back.open;
        if values.len() > FEW.min(open.slots.capacity() - end.filled) {
            return self.seal(tx, end, values);
        }
        let mut slots = values.into_iter().zip(end.filled..);
        slots.try_for_each(|(value, offset)| self.fill(tx, open, offset, value))
    }

    #[inline]
    fn fill(&self, tx: &mut Transaction, open: &Open<T>, offset: usize, value: T) -> StmResult<()> {
        self.guess.store(offset + 1, Relaxed);
        open.slots.put(tx, offset, value)?;
        self.marks[offset].write(tx, open.start + 1)
    }

    /// Adds `values`, of which there is at least one, and opens a new batch after them.
    #[cold]
    fn seal(&self, tx: &mut Transaction, end: End<T>, mut values: Vec<T>) -> StmResult<()> {
        let start = end.number() + values.len() as u64;
        let rest = values.split_off(values.len().min(PACKED));
        // This clones, and so may panic: nothing is written yet.
        let (items, slots) = end.back.open.slots.pack(tx, end.filled, values)?;
        let back = Back::new(start, slots);
        let sealed = Batch::Sealed {
            end: start - rest.len() as u64,
            items,
            next: back.preceded_by(rest),
        };
        self.guess.store(0, Relaxed);
        end.back.link.write(tx, sealed)?;
        self.back.write(tx, back)
    }
}
