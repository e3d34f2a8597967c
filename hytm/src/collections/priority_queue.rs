//! A queue that gives out its greatest item first.

use std::cmp::Reverse;
use std::fmt::{self, Debug};
use std::sync::Arc;

use super::{Items, TOrdMap};
use crate::{Reader, StmResult, Transaction, unwrap_or_retry};

/// An unbounded queue that gives out its greatest item first, like
/// [`BinaryHeap`](std::collections::BinaryHeap). Cloning it gives another handle to the same queue.
///
/// Equal items leave in the order in which their pushes committed. Operations conflict when they
/// are near each other in priority, so two pops always do, and so do two pushes of equal items.
///
/// ```
/// use std::cmp::Reverse;
///
/// use hytm::atomically;
/// use hytm::collections::TPriorityQueue;
///
/// let deadlines = TPriorityQueue::from([Reverse(30), Reverse(10), Reverse(20)]);
/// assert_eq!(atomically(|tx| deadlines.pop(tx)), Reverse(10));
/// ```
pub struct TPriorityQueue<T> {
    /// A tree, since in a heap every push and pop would write the last slot.
    ranked: TOrdMap<Rank<T>, ()>,
}

/// An item and its ticket, which orders it among equal items. The tree clones its keys freely,
/// hence the `Arc`.
type Rank<T> = (Arc<T>, Reverse<u64>);

impl<T: Clone + Ord + Send + Sync + 'static> TPriorityQueue<T> {
    /// Creates an empty queue.
    pub fn new() -> Self {
        Self::from([])
    }

    /// The number of items. Conflicts with every push and pop.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.ranked.len(tx)
    }

    /// Whether [`pop`](Self::pop) would wait.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        self.ranked.is_empty(tx)
    }

    /// Adds `value`.
    pub fn push(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        let value = Arc::new(value);
        let rank = |ticket| (Arc::clone(&value), Reverse(ticket));
        // A counter would make all pushes conflict, or outside the transaction ignore commit order.
        let latest_equal = self.ranked.first_in(tx, rank(u64::MAX)..=rank(0))?;
        let ticket = latest_equal.map_or(0, |((_, Reverse(ticket)), ())| ticket + 1);
        self.ranked.insert(tx, rank(ticket), ()).map(drop)
    }

    /// Pushes each of `values`.
    pub fn extend(
        &self,
        tx: &mut Transaction,
        values: impl IntoIterator<Item = T>,
    ) -> StmResult<()> {
        let mut values = values.into_iter();
        values.try_for_each(|value| self.push(tx, value))
    }

    /// Removes the greatest item, and retries if the queue is empty.
    pub fn pop(&self, tx: &mut Transaction) -> StmResult<T> {
        unwrap_or_retry(self.try_pop(tx)?)
    }

    /// Removes the greatest item, if there is one.
    pub fn try_pop(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        // Cloning first means that a panic there removes nothing.
        let greatest = self.try_peek(tx)?;
        self.ranked.pop_last(tx)?;
        Ok(greatest)
    }

    /// A clone of the greatest item. Retries if the queue is empty.
    pub fn peek(&self, tx: &mut impl Reader) -> StmResult<T> {
        unwrap_or_retry(self.try_peek(tx)?)
    }

    /// A clone of the greatest item, if there is one.
    pub fn try_peek(&self, tx: &mut impl Reader) -> StmResult<Option<T>> {
        let greatest = self.ranked.last_key_value(tx)?;
        Ok(greatest.map(|((value, _), ())| T::clone(value)))
    }

    /// Removes every item.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.ranked.clear(tx)
    }

    /// Removes every item and returns them, greatest first. Never waits.
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<T>> {
        let values = self.iter(tx)?.cloned().collect();
        self.clear(tx)?;
        Ok(values)
    }

    /// Every item, greatest first.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a T>> {
        let ranks = self.ranked.keys(tx)?.rev();
        Ok(Items::new(ranks.map(|(value, _)| &**value).collect()))
    }
}

impl<T> Clone for TPriorityQueue<T> {
    fn clone(&self) -> Self {
        Self {
            ranked: self.ranked.clone(),
        }
    }
}

impl<T: Clone + Ord + Send + Sync + 'static> Default for TPriorityQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone + Ord + Send + Sync + 'static> FromIterator<T> for TPriorityQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let rank = |(value, ticket)| ((Arc::new(value), Reverse(ticket)), ());
        Self {
            ranked: values.into_iter().zip(0..).map(rank).collect(),
        }
    }
}

impl<T: Clone + Ord + Send + Sync + 'static, const N: usize> From<[T; N]> for TPriorityQueue<T> {
    fn from(values: [T; N]) -> Self {
        values.into_iter().collect()
    }
}

impl<T: Clone + Debug + Ord + Send + Sync + 'static> Debug for TPriorityQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let ranks = self.ranked.committed().into_iter().rev();
        let values = ranks.map(|((value, _), ())| value);
        f.debug_list().entries(values).finish()
    }
}
