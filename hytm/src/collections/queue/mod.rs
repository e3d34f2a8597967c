//! The first-in, first-out queue's operations.

mod batch;
mod tally;

use std::fmt::{self, Debug};
use std::iter;
use std::sync::Arc;

use self::batch::{BATCH, Batch, Link, offset};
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
    /// The batch that the next push belongs to.
    back: TVar<Link<T>>,
    pushes: Tally<BATCH>,
    /// The batch that the next pop belongs to.
    front: TVar<Link<T>>,
    pops: Tally<POP_MARKS>,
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
        let values = Vec::from_iter(values);
        let pushed = values.len() as u64;
        let (first, last) = Batch::list(values);
        let shared = Shared {
            bound,
            back: TVar::new(last),
            pushes: Tally::new(pushed),
            pops: Tally::new(0),
            front: TVar::new(first),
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
        let (batch, number) = self.front(tx)?;
        Ok(!self.is_pushed(tx, batch, number)?)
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
        Batch::push(tx, &self.shared.back, offset(number), value)?;
        self.shared.pushes.record(tx, number).map(Ok)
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
        let (batch, number) = self.front(tx)?;
        if !self.is_pushed(tx, batch, number)? {
            return Ok(None);
        }
        let value = batch.take(tx, offset(number))?;
        if let Some(next) = batch.next.as_ref().filter(|_| offset(number) == BATCH - 1) {
            self.shared.front.write(tx, next.clone())?;
        }
        self.shared.pops.record(tx, number)?;
        Ok(value)
    }

    /// A clone of the item at the front. Retries if the queue is empty.
    pub fn peek(&self, tx: &mut impl Reader) -> StmResult<T> {
        unwrap_or_retry(self.try_peek(tx)?)
    }

    /// A clone of the item at the front, if there is one.
    pub fn try_peek(&self, tx: &mut impl Reader) -> StmResult<Option<T>> {
        let (batch, number) = self.front(tx)?;
        if !self.is_pushed(tx, batch, number)? {
            return Ok(None);
        }
        Ok(batch.get(tx, offset(number))?.cloned())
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
        let (mut batch, first) = self.front(tx)?;
        for number in first..self.shared.pushes.count(tx)? {
            values.extend(batch.get(tx, offset(number))?);
            if let Some(next) = batch.next.as_ref().filter(|_| offset(number) == BATCH - 1) {
                batch = next.read_ref(tx)?;
            }
        }
        Ok(Items::new(values))
    }

    /// The batch and the number of the next item to pop.
    #[inline]
    fn front<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<(&'a Batch<T>, u64)> {
        let batch = self.shared.front.read_ref(tx)?.read_ref(tx)?;
        Ok((batch, self.shared.pops.count(tx)?))
    }

    /// Reads nothing that producers write, unless `batch` is still filling.
    #[inline]
    fn is_pushed(&self, tx: &mut impl Reader, batch: &Batch<T>, number: u64) -> StmResult<bool> {
        Ok(batch.next.is_some() || self.shared.pushes.count_near(tx, number)? > number)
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
        Ok(self.shared.pops.count_near(tx, number - capacity)? + capacity)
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
        let (popped, pushed) = (shared.pops.committed(), shared.pushes.committed());
        let first = shared.front.read_atomic().read_atomic();
        let next = |batch: &Batch<T>| batch.next.as_ref().map(TVar::read_atomic);
        let slots = iter::successors(Some(first), next).flat_map(Batch::committed);
        let len = pushed.saturating_sub(popped) as usize;
        let values = slots.skip(offset(popped)).take(len).flatten();
        f.debug_list().entries(values).finish()
    }
}
