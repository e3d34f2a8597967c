//! How a batch holds its items. One with a destructor has a variable to itself, which its pop
//! empties. Plain data is left where it is.

use std::sync::Arc;
use std::{array, mem};

use crate::{Reader, StmResult, TVar, Transaction};

/// The items that an open batch can hold.
pub(super) const SLOTS: usize = 32;

/// The items of an open batch. The variables pass on to the next batch where they can, so they
/// stay in the producer's cache and pushing a scalar allocates nothing.
pub(super) enum Slots<T> {
    /// Holds nothing, so the next push seals the batch.
    Unmade,
    /// Those not yet pushed to hold stale items.
    Plain(Arc<[TVar<T>; SLOTS]>),
    Owned(Arc<[TVar<Option<T>>; SLOTS]>),
}

/// The items of a sealed batch.
pub(super) enum Packed<T> {
    /// Several cross between cores in each cache line.
    Plain(Vec<T>),
    Owned(Vec<TVar<Option<T>>>),
}

/// Where one item is.
pub(super) enum Place<'a, T> {
    Packed(&'a T),
    Plain(&'a TVar<T>),
    Owned(&'a TVar<Option<T>>),
}

impl<T: Send + Sync + 'static> Slots<T> {
    #[inline]
    pub(super) fn capacity(&self) -> usize {
        match self {
            Self::Unmade => 0,
            _ => SLOTS,
        }
    }

    #[inline]
    pub(super) fn place(&self, offset: usize) -> Place<'_, T> {
        match self {
            Self::Plain(slots) if !mem::needs_drop::<T>() => Place::Plain(&slots[offset]),
            Self::Owned(slots) if mem::needs_drop::<T>() => Place::Owned(&slots[offset]),
            _ => unreachable!("nothing is pushed before the slots are made"),
        }
    }

    #[inline]
    pub(super) fn put(&self, tx: &mut Transaction, offset: usize, value: T) -> StmResult<()> {
        match self.place(offset) {
            Place::Plain(slot) => slot.write(tx, value),
            Place::Owned(slot) => slot.write(tx, Some(value)),
            Place::Packed(_) => unreachable!("slots are variables"),
        }
    }

    /// Slots for a new batch, which keep no item alive.
    pub(super) fn emptied(&self) -> Self {
        match self {
            Self::Plain(_) => self.clone(),
            _ => Self::Unmade,
        }
    }

    /// Packs the first `filled` items and then `values`, of which there is at least one. Items
    /// that have been popped may be left out. Also gives the slots for the next batch.
    pub(super) fn pack(
        &self,
        tx: &mut Transaction,
        filled: usize,
        values: Vec<T>,
    ) -> StmResult<(Packed<T>, Self)>
    where
        T: Clone,
    {
        match self {
            Self::Unmade => {
                let fresh = if mem::needs_drop::<T>() {
                    Self::Owned(Arc::new(array::from_fn(|_| TVar::new(None))))
                } else {
                    Self::Plain(Arc::new(array::from_fn(|_| TVar::new(values[0].clone()))))
                };
                Ok((Packed::new(values), fresh))
            }
            Self::Plain(slots) => {
                let mut packed = Vec::with_capacity(filled + values.len());
                for slot in &slots[..filled] {
                    packed.push(slot.read(tx)?);
                }
                packed.extend(values);
                Ok((Packed::Plain(packed), self.clone()))
            }
            Self::Owned(slots) => {
                let mut in_use = filled..filled;
                while in_use.start > 0 && slots[in_use.start - 1].read_ref(tx)?.is_some() {
                    in_use.start -= 1;
                }
                let kept = slots[in_use.clone()].iter().cloned();
                let packed = kept.chain(values.into_iter().map(Some).map(TVar::new));
                let next = if in_use.is_empty() {
                    slots.clone()
                } else {
                    Arc::new(array::from_fn(|offset| match in_use.contains(&offset) {
                        true => TVar::new(None),
                        false => slots[offset].clone(),
                    }))
                };
                Ok((Packed::Owned(packed.collect()), Self::Owned(next)))
            }
        }
    }
}

impl<T> Clone for Slots<T> {
    fn clone(&self) -> Self {
        match self {
            Self::Unmade => Self::Unmade,
            Self::Plain(slots) => Self::Plain(slots.clone()),
            Self::Owned(slots) => Self::Owned(slots.clone()),
        }
    }
}

impl<T: Send + Sync + 'static> Packed<T> {
    pub(super) fn new(mut values: Vec<T>) -> Self {
        if mem::needs_drop::<T>() {
            return Self::Owned(values.drain(..).map(Some).map(TVar::new).collect());
        }
        values.shrink_to_fit();
        Self::Plain(values)
    }

    /// The place of the item that has `later` after it, unless it was left out.
    #[inline]
    pub(super) fn place_from_end(&self, later: usize) -> Option<Place<'_, T>> {
        match self {
            Self::Plain(values) => values.iter().nth_back(later).map(Place::Packed),
            Self::Owned(slots) => slots.iter().nth_back(later).map(Place::Owned),
        }
    }
}

impl<'a, T: Send + Sync + 'static> Place<'a, T> {
    /// The item, which must have been pushed and not popped.
    #[inline]
    pub(super) fn get(&self, tx: &mut (impl Reader + 'a)) -> StmResult<&'a T> {
        match *self {
            Self::Packed(value) => Ok(value),
            Self::Plain(slot) => slot.read_ref(tx),
            Self::Owned(slot) => Ok(slot.read_ref(tx)?.as_ref().expect("it is not yet popped")),
        }
    }

    /// A clone of it. For a value stored in place, that is cheaper than a borrow.
    #[inline]
    pub(super) fn cloned(&self, tx: &mut (impl Reader + 'a)) -> StmResult<T>
    where
        T: Clone,
    {
        match *self {
            Self::Plain(slot) => slot.read(tx),
            _ => self.get(tx).cloned(),
        }
    }

    /// Lets go of the item.
    #[inline]
    pub(super) fn release(&self, tx: &mut Transaction) -> StmResult<()> {
        match *self {
            Self::Owned(slot) if mem::needs_drop::<T>() => slot.write(tx, None),
            _ => Ok(()),
        }
    }

    /// Shows `f` the committed item, if it is still here.
    pub(super) fn with_committed(&self, f: impl FnOnce(&T)) {
        use crate::internal::with_committed;
        match *self {
            Self::Packed(value) => f(value),
            Self::Plain(slot) => with_committed(slot, f),
            Self::Owned(slot) => with_committed(slot, |value| value.as_ref().map_or((), f)),
        }
    }
}
