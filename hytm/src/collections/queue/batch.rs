//! Where a queue keeps its items: a list of batches, of which only the last is still filling.

use std::sync::Arc;
use std::{iter, mem};

use crate::{Reader, StmResult, TVar, Transaction};

pub(super) const BATCH: usize = 32;

/// The place of item number `number` in its batch.
#[inline]
pub(super) fn offset(number: u64) -> usize {
    number as usize % BATCH
}

pub(super) type Link<T> = TVar<Batch<T>>;

#[derive(Clone)]
pub(super) struct Batch<T> {
    slots: Slots<T>,
    /// Set by the push that fills the batch.
    pub(super) next: Option<Link<T>>,
}

#[derive(Clone)]
enum Slots<T> {
    /// Before the first push.
    Unmade,
    /// Plain data, while the batch fills. The variables pass on to the next batch, so they stay
    /// in the producer's cache and pushing a scalar allocates nothing. Those not yet pushed to
    /// hold stale items.
    Reused(Arc<[TVar<T>]>),
    /// Plain data, once the batch is full: several items cross between cores in each cache line.
    Packed(Vec<T>),
    /// Items with a destructor, which a pop must let go of.
    Owned(Arc<[TVar<Option<T>>]>),
}

impl<T: Clone + Send + Sync + 'static> Slots<T> {
    /// Holds `values`, of which there are at most [`BATCH`].
    fn new(values: Vec<T>) -> Self {
        let spare = BATCH - values.len();
        if values.is_empty() {
            Self::Unmade
        } else if mem::needs_drop::<T>() {
            let slots = values.into_iter().map(Some);
            let slots = slots.chain(iter::repeat_n(None, spare));
            Self::Owned(slots.map(TVar::new).collect())
        } else if spare == 0 {
            Self::Packed(values)
        } else {
            let filler = iter::repeat_n(values[0].clone(), spare);
            Self::Reused(values.into_iter().chain(filler).map(TVar::new).collect())
        }
    }
}

impl<T: Clone + Send + Sync + 'static> Batch<T> {
    /// The first and the last link of a list that holds `values`.
    pub(super) fn list(mut values: Vec<T>) -> (Link<T>, Link<T>) {
        let slots = Slots::new(values.split_off(values.len() / BATCH * BATCH));
        let last = Link::new(Self { slots, next: None });
        let mut first = last.clone();
        while !values.is_empty() {
            let slots = Slots::new(values.split_off(values.len() - BATCH));
            let next = Some(first);
            first = Link::new(Self { slots, next });
        }
        (first, last)
    }

    /// Puts `value` in the batch at `back`, and moves `back` on if that fills it.
    #[inline]
    pub(super) fn push(
        tx: &mut Transaction,
        back: &TVar<Link<T>>,
        offset: usize,
        value: T,
    ) -> StmResult<()> {
        let is_last = offset == BATCH - 1;
        match &back.read_ref(tx)?.read_ref(tx)?.slots {
            Slots::Reused(slots) if !is_last => slots[offset].write(tx, value),
            Slots::Owned(slots) if !is_last => slots[offset].write(tx, Some(value)),
            _ => Self::open_or_close(tx, back, value),
        }
    }

    #[cold]
    fn open_or_close(tx: &mut Transaction, back: &TVar<Link<T>>, value: T) -> StmResult<()> {
        let link = back.read_ref(tx)?;
        let (full, fresh) = match &link.read_ref(tx)?.slots {
            Slots::Unmade => {
                let slots = Slots::new(vec![value]);
                return link.write(tx, Self { slots, next: None });
            }
            Slots::Reused(slots) => {
                let mut values = Vec::with_capacity(BATCH);
                for slot in &slots[..BATCH - 1] {
                    values.push(slot.read(tx)?);
                }
                values.push(value);
                (Slots::Packed(values), Slots::Reused(slots.clone()))
            }
            Slots::Owned(slots) => {
                slots[BATCH - 1].write(tx, Some(value))?;
                (Slots::Owned(slots.clone()), Slots::Unmade)
            }
            Slots::Packed(_) => unreachable!("the last batch is never full"),
        };
        let next = Link::new(Self {
            slots: fresh,
            next: None,
        });
        back.write(tx, next.clone())?;
        let next = Some(next);
        link.write(tx, Self { slots: full, next })
    }

    /// The item at `offset`, which must have been pushed and not popped.
    pub(super) fn get<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        offset: usize,
    ) -> StmResult<Option<&'a T>> {
        match &self.slots {
            Slots::Unmade => Ok(None),
            Slots::Reused(slots) => slots[offset].read_ref(tx).map(Some),
            Slots::Packed(values) => Ok(Some(&values[offset])),
            Slots::Owned(slots) => slots[offset].read_ref(tx).map(Option::as_ref),
        }
    }

    /// As [`get`](Self::get), but lets go of the item.
    #[inline]
    pub(super) fn take(&self, tx: &mut Transaction, offset: usize) -> StmResult<Option<T>> {
        match &self.slots {
            Slots::Unmade => Ok(None),
            Slots::Reused(slots) => slots[offset].read(tx).map(Some),
            Slots::Packed(values) => Ok(Some(values[offset].clone())),
            Slots::Owned(slots) => slots[offset].replace(tx, None),
        }
    }

    /// The committed contents of every slot.
    pub(super) fn committed(self) -> Vec<Option<T>> {
        match self.slots {
            Slots::Unmade => Vec::new(),
            Slots::Reused(slots) => slots.iter().map(TVar::read_atomic).map(Some).collect(),
            Slots::Packed(values) => values.into_iter().map(Some).collect(),
            Slots::Owned(slots) => slots.iter().map(TVar::read_atomic).collect(),
        }
    }
}
