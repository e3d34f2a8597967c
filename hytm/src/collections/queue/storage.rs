//! Where a queue keeps its items.
//!
//! A push writes one of a ring of [`BATCH`] variables, which stay in the producer's cache. The
//! push that completes the ring also copies it into an immutable batch at the end of a list.
//! Consumers read batches, several items to a cache line, and turn to the ring only when they
//! have caught up.

use std::mem;

use super::tally::Mark;
use crate::{Reader, StmResult, TVar, Transaction};

pub(super) const BATCH: usize = 32;

/// The place of item number `number` in its batch.
pub(super) fn offset(number: u64) -> usize {
    number as usize % BATCH
}

/// Empty until its batch is complete, and never changed after that.
pub(super) type Link<T> = TVar<Option<Batch<T>>>;

#[derive(Clone)]
pub(super) struct Batch<T> {
    pub(super) items: Vec<Item<T>>,
    pub(super) next: Link<T>,
}

/// A place in the ring.
#[derive(Clone)]
pub(super) struct Staged<T> {
    /// One more than the item's number.
    pub(super) count: u64,
    pub(super) item: Item<T>,
}

impl<T: Send + Sync + 'static> Mark for Option<Staged<T>> {
    #[inline]
    fn count(var: &TVar<Self>, tx: &mut impl Reader) -> StmResult<u64> {
        Ok(var.read_ref(tx)?.as_ref().map_or(0, |staged| staged.count))
    }
}

/// The ring and the batches hold on to an item for a while after it is popped.
#[derive(Clone)]
pub(super) enum Item<T> {
    /// Nobody can tell that plain data lingers.
    Plain(T),
    /// Anything with a destructor gets a variable, which the pop empties.
    Owned(TVar<Option<T>>),
}

impl<T: Clone + Send + Sync + 'static> Item<T> {
    pub(super) fn new(value: T) -> Self {
        if mem::needs_drop::<T>() {
            Self::Owned(TVar::new(Some(value)))
        } else {
            Self::Plain(value)
        }
    }

    pub(super) fn get<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Option<&'a T>> {
        match self {
            Self::Plain(value) => Ok(Some(value)),
            Self::Owned(var) => Ok(var.read_ref(tx)?.as_ref()),
        }
    }

    #[inline]
    pub(super) fn take(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        match self {
            Self::Plain(value) => Ok(Some(value.clone())),
            Self::Owned(var) => var.replace(tx, None),
        }
    }

    pub(super) fn into_committed(self) -> Option<T> {
        match self {
            Self::Plain(value) => Some(value),
            Self::Owned(var) => var.read_atomic(),
        }
    }
}
