//! The first-in, first-out queue's operations.

mod storage;
mod tally;

use std::fmt::{self, Debug};
use std::sync::Arc;

use self::storage::{BATCH, Batch, Item, Link, Staged, offset};
use self::tally::Tally;
use super::Items;
use crate::{Reader, StmResult, TVar, Transaction, guard, unwrap_or_retry};

/// A producer that is looking for room conflicts with one pop in this many.
const POP_MARKS: usize = 16;

/// A first-in, first-out queue. Cloning it gives another handle to the same queue.
///
/// A push and a pop rarely conflict unless the queue is empty or full. Two pushes conflict with
/// each other, as do two pops.
///
/// ```
/// use hytm::atomically;
/// use hytm::collections::TQueue;
///
/// let (urgent, routine) = (TQueue::bounded(8), TQueue::unbounded());
/// atomically(|tx| routine.push(tx, "sweep"));
/// // Sleeps only if both are empty.
/// let job = atomically(|tx| tx.or(|tx| urgent.pop(tx), |tx| routine.pop(tx)));
/// assert_eq!(job, "sweep");
/// ```
pub struct TQueue<T> {
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
    bound: Option<Bound>,
    /// Where the next complete batch goes.
    back: TVar<Link<T>>,
    pushes: Tally<Option<Staged<T>>>,
    /// The batch that the next pop belongs to.
    front: TVar<Link<T>>,
    pops: Tally<u64>,
}

struct Bound {
    capacity: usize,
    /// Pushes numbered below this are known to fit, and need not look at the consumers' side.
    room_until: TVar<u64>,
}

impl<T: Clone + Send + Sync + 'static> TQueue<T> {
    /// Creates an empty queue with no limit on its length.
    pub fn unbounded() -> Self {
        Self::build(None, [])
    }

    /// Creates an empty queue that holds at most `capacity` items.
    ///
    /// Memory follows the length, so a large capacity costs nothing.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(
            capacity > 0,
            "a queue's capacity must be at least 1: a push and a pop cannot meet across transactions"
        );
        let room_until = TVar::new(capacity as u64);
        let bound = Bound {
            capacity,
            room_until,
        };
        Self::build(Some(bound), [])
    }

    fn build(bound: Option<Bound>, values: impl IntoIterator<Item = T>) -> Self {
        let items: Vec<_> = values.into_iter().map(Item::new).collect();
        let last = Link::new(None);
        let back = TVar::new(last.clone());
        let first = items.chunks_exact(BATCH).rfold(last, |next, items| {
            let items = items.to_vec();
            Link::new(Some(Batch { items, next }))
        });
        let pushed = items.len() as u64;
        let mut ring = vec![None; BATCH];
        for (number, item) in items.into_iter().enumerate().rev().take(BATCH) {
            let count = number as u64 + 1;
            ring[number % BATCH] = Some(Staged { count, item });
        }
        let pop_marks = if bound.is_some() { POP_MARKS } else { 1 };
        let shared = Shared {
            bound,
            back,
            pushes: Tally::new(ring, pushed),
            front: TVar::new(first),
            pops: Tally::new(vec![0; pop_marks], 0),
        };
        Self {
            shared: Arc::new(shared),
        }
    }

    /// The most items that the queue can hold, if it is bounded.
    pub fn capacity(&self) -> Option<usize> {
        self.shared.bound.as_ref().map(|bound| bound.capacity)
    }

    /// The number of items. Conflicts with every push and pop.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        let Shared { pushes, pops, .. } = &*self.shared;
        Ok((pushes.count(tx)? - pops.count(tx)?) as usize)
    }

    /// Whether [`pop`](Self::pop) would wait.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        let number = self.shared.pops.count(tx)?;
        let batch = self.shared.front.read_ref(tx)?.read_ref(tx)?;
        Ok(self.item(tx, batch, number)?.is_none())
    }

    /// Whether [`push`](Self::push) would wait.
    pub fn is_full(&self, tx: &mut impl Reader) -> StmResult<bool> {
        let Some(bound) = &self.shared.bound else {
            return Ok(false);
        };
        let number = self.shared.pushes.count(tx)?;
        Ok(number >= bound.room_until.read(tx)? && number >= self.find_room(tx, bound, number)?)
    }

    /// Adds `value` at the back, and retries if the queue is full.
    #[inline]
    pub fn push(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        guard(self.try_push(tx, value)?.is_ok())
    }

    /// Adds `value` at the back, or gives it back if the queue is full.
    #[inline]
    pub fn try_push(&self, tx: &mut Transaction, value: T) -> StmResult<Result<(), T>> {
        let number = self.shared.pushes.count(tx)?;
        if !self.claim_room(tx, number)? {
            return Ok(Err(value));
        }
        let item = Item::new(value);
        if offset(number) == BATCH - 1 {
            self.complete_batch(tx, item.clone())?;
        }
        let count = number + 1;
        let staged = Some(Staged { count, item });
        self.shared.pushes.record(tx, number, staged).map(Ok)
    }

    /// Pushes each of `values`, and retries until there is room for them all.
    ///
    /// # Panics
    ///
    /// If there are more of them than the capacity, as they could never fit.
    #[track_caller]
    pub fn extend(
        &self,
        tx: &mut Transaction,
        values: impl IntoIterator<Item = T>,
    ) -> StmResult<()> {
        let capacity = self.capacity().unwrap_or(usize::MAX);
        let mut all_fit = true;
        for (before, value) in values.into_iter().enumerate() {
            assert!(
                before < capacity,
                "more than {capacity} items can never fit in a queue of that capacity"
            );
            all_fit = all_fit && self.try_push(tx, value)?.is_ok();
        }
        guard(all_fit)
    }

    /// Removes the item at the front, and retries if the queue is empty.
    #[inline]
    pub fn pop(&self, tx: &mut Transaction) -> StmResult<T> {
        unwrap_or_retry(self.try_pop(tx)?)
    }

    /// Removes the item at the front, if there is one.
    #[inline]
    pub fn try_pop(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        let Shared { front, pops, .. } = &*self.shared;
        let number = pops.count(tx)?;
        let batch = front.read_ref(tx)?.read_ref(tx)?;
        let Some(item) = self.item(tx, batch, number)? else {
            return Ok(None);
        };
        let value = item.take(tx)?;
        if let Some(finished) = batch.as_ref().filter(|_| offset(number) == BATCH - 1) {
            front.write(tx, finished.next.clone())?;
        }
        pops.record(tx, number, number + 1)?;
        Ok(value)
    }

    /// A clone of the item at the front. Retries if the queue is empty.
    pub fn peek(&self, tx: &mut impl Reader) -> StmResult<T> {
        unwrap_or_retry(self.try_peek(tx)?)
    }

    /// A clone of the item at the front, if there is one.
    pub fn try_peek(&self, tx: &mut impl Reader) -> StmResult<Option<T>> {
        let number = self.shared.pops.count(tx)?;
        let batch = self.shared.front.read_ref(tx)?.read_ref(tx)?;
        match self.item(tx, batch, number)? {
            Some(item) => Ok(item.get(tx)?.cloned()),
            None => Ok(None),
        }
    }

    /// Removes every item and returns them, front first. Never waits.
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<T>> {
        let mut values = Vec::new();
        while let Some(value) = self.try_pop(tx)? {
            values.push(value);
        }
        Ok(values)
    }

    /// Every item, front first.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a T>> {
        let mut values = Vec::new();
        let mut number = self.shared.pops.count(tx)?;
        let mut batch = self.shared.front.read_ref(tx)?.read_ref(tx)?;
        while let Some(item) = self.item(tx, batch, number)? {
            values.extend(item.get(tx)?);
            number += 1;
            if let Some(finished) = batch.as_ref().filter(|_| offset(number) == 0) {
                batch = finished.next.read_ref(tx)?;
            }
        }
        Ok(Items::new(values))
    }

    /// Item number `number`, if it has been pushed. `batch` is the one it belongs to.
    #[inline]
    fn item<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        batch: &'a Option<Batch<T>>,
        number: u64,
    ) -> StmResult<Option<&'a Item<T>>> {
        if let Some(batch) = batch {
            return Ok(Some(&batch.items[offset(number)]));
        }
        let staged = self.shared.pushes.mark(number).read_ref(tx)?.as_ref();
        Ok(staged.filter(|it| it.count > number).map(|it| &it.item))
    }

    /// Whether push number `number` fits.
    #[inline]
    fn claim_room(&self, tx: &mut Transaction, number: u64) -> StmResult<bool> {
        let Some(bound) = &self.shared.bound else {
            return Ok(true);
        };
        if number < bound.room_until.read(tx)? {
            return Ok(true);
        }
        let room_until = self.find_room(tx, bound, number)?;
        if room_until > number + 1 {
            bound.room_until.write(tx, room_until)?;
        }
        Ok(number < room_until)
    }

    /// A safe value for `room_until`, from the one pop that push number `number` depends on.
    fn find_room(&self, tx: &mut impl Reader, bound: &Bound, number: u64) -> StmResult<u64> {
        let capacity = bound.capacity as u64;
        Ok(self.shared.pops.mark(number - capacity).read(tx)? + capacity)
    }

    fn complete_batch(&self, tx: &mut Transaction, last: Item<T>) -> StmResult<()> {
        let Shared { back, pushes, .. } = &*self.shared;
        let mut items = Vec::with_capacity(BATCH);
        for staged in &pushes.marks()[..BATCH - 1] {
            items.extend(staged.read(tx)?.map(|staged| staged.item));
        }
        items.push(last);
        let (link, next) = (back.read_ref(tx)?, Link::new(None));
        back.write(tx, next.clone())?;
        link.write(tx, Some(Batch { items, next }))
    }
}

impl<T> Clone for TQueue<T> {
    fn clone(&self) -> Self {
        Self {
            shared: self.shared.clone(),
        }
    }
}

/// An unbounded queue.
impl<T: Clone + Send + Sync + 'static> Default for TQueue<T> {
    fn default() -> Self {
        Self::unbounded()
    }
}

/// An unbounded queue.
impl<T: Clone + Send + Sync + 'static> FromIterator<T> for TQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self::build(None, values)
    }
}

/// An unbounded queue.
impl<T: Clone + Send + Sync + 'static, const N: usize> From<[T; N]> for TQueue<T> {
    fn from(values: [T; N]) -> Self {
        Self::build(None, values)
    }
}

impl<T: Clone + Debug + Send + Sync + 'static> Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let shared = &*self.shared;
        let popped = shared.pops.marks().iter().map(TVar::read_atomic).max();
        let popped = popped.unwrap_or(0);
        let ring = shared.pushes.marks().iter().filter_map(TVar::read_atomic);
        let ring: Vec<_> = ring.collect();
        let pushed = ring.iter().map(|staged| staged.count).max().unwrap_or(0);

        let (mut items, mut link) = (Vec::new(), shared.front.read_atomic());
        for _ in popped / BATCH as u64..pushed / BATCH as u64 {
            let Some(batch) = link.read_atomic() else {
                break;
            };
            items.extend(batch.items);
            link = batch.next;
        }
        items.extend(ring.into_iter().take(offset(pushed)).map(|it| it.item));
        let queued = items.into_iter().skip(offset(popped));
        f.debug_list()
            .entries(queued.filter_map(Item::into_committed))
            .finish()
    }
}
