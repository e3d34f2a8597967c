//! A few entries in fixed slots, which are found by their tags.

use std::borrow::Borrow;
use std::sync::Arc;
use std::{array, iter, mem, slice};

use super::cloner::Cloner;

pub(super) const SLOTS: usize = 7;

/// The lowest bit of each slot's tag.
const LOW_BITS: u64 = (u64::MAX / 0xff) >> (8 * (8 - SLOTS));
/// Set in the tag of each slot that holds an entry.
const OCCUPIED: u64 = LOW_BITS << 7;

/// Whether entries are so plain and small that copying them costs less than following a pointer.
pub(super) const fn is_plain<K, V>() -> bool {
    !mem::needs_drop::<(K, V)>() && size_of::<(K, V)>() <= 32
}

/// Makes a row of clones: of a whole row, or of one entry repeated.
pub(super) type Copier<K, V, const N: usize> = fn(&[(K, V)]) -> [(K, V); N];

/// `None` if entries are to go behind pointers.
#[inline]
pub(super) fn copier<K: Clone, V, const N: usize, C: Cloner<V>>() -> Option<Copier<K, V, N>> {
    let copy: Copier<K, V, N> = |source| {
        let clone = C::get().expect("checked when the copier was made");
        let clone = |(key, value): &(K, V)| (key.clone(), clone(value));
        if source.len() == N {
            array::from_fn(|slot| clone(&source[slot]))
        } else {
            array::from_fn(|_| clone(&source[0]))
        }
    };
    (N > 0 && C::get().is_some()).then_some(copy)
}

/// An entry on its way into a group.
pub(super) enum Entry<K, V, const N: usize> {
    Owned((K, V), Option<Copier<K, V, N>>),
    Counted(Arc<(K, V)>),
}

impl<K, V, const N: usize> Entry<K, V, N> {
    pub(super) fn key(&self) -> &K {
        match self {
            Self::Owned(pair, _) => &pair.0,
            Self::Counted(pair) => &pair.0,
        }
    }
}

/// `N` is [`SLOTS`] for plain entries, and otherwise zero.
#[repr(C)]
pub(super) struct Group<K, V, const N: usize> {
    /// A byte for each slot: zero, or seven bits of the hash under the occupied bit.
    tags: u64,
    row: Row<K, V, N>,
}

enum Row<K, V, const N: usize> {
    /// Vacant slots hold stale entries, which own nothing. So a copy is the same few moves however
    /// full the row is. The copier lets methods that do not know `V: Clone` make one too.
    Copied([(K, V); N], Copier<K, V, N>),
    Counted([Option<Arc<(K, V)>>; SLOTS]),
}

/// The slots whose occupied bit is set in `bits`.
#[inline]
fn slots_in(mut bits: u64) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let slot = (bits != 0).then(|| bits.trailing_zeros() as usize / 8);
        bits &= bits.wrapping_sub(1);
        slot
    })
}

#[inline]
fn retagged(tags: u64, slot: usize, tag: Option<u8>) -> u64 {
    let byte = tag.map_or(0, |tag| u64::from(tag | 0x80));
    tags & !(0xff << (8 * slot)) | byte << (8 * slot)
}

impl<K, V, const N: usize> Group<K, V, N> {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.tags == 0
    }

    #[inline]
    pub(super) fn occupied(&self) -> impl Iterator<Item = usize> + use<K, V, N> {
        slots_in(self.tags & OCCUPIED)
    }

    #[inline]
    pub(super) fn vacancy(&self) -> Option<usize> {
        slots_in(!self.tags & OCCUPIED).next()
    }

    /// The entry in an occupied slot.
    #[inline]
    pub(super) fn pair(&self, slot: usize) -> &(K, V) {
        match &self.row {
            Row::Copied(row, _) => &row[slot],
            Row::Counted(row) => row[slot].as_deref().expect("the slot has a tag"),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find<Q>(&self, tag: u8, key: &Q) -> Option<(usize, &(K, V))>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        // Compares all tags at once. A bit is set for each match, and now and then for an occupied
        // neighbour. A vacant slot differs in its top bit, which rules it out.
        let differences = self.tags ^ (LOW_BITS * u64::from(tag | 0x80));
        let matches = differences.wrapping_sub(LOW_BITS) & !differences & OCCUPIED;
        let mut candidates = slots_in(matches).map(|slot| (slot, self.pair(slot)));
        candidates.find(|(_, pair)| pair.0.borrow() == key)
    }

    /// A copy with a new tag and entry in `slot`, or none, if `C` can clone the row.
    ///
    /// This is a clone and then `set` or `remove`, but compiles to far fewer moves.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn copy_with<C: Cloner<V>>(
        &self,
        slot: usize,
        entry: Option<(u8, &(K, V))>,
    ) -> Option<Self>
    where
        K: Clone,
    {
        let (Row::Copied(row, copier), Some(clone), 1..) = (&self.row, C::get(), N) else {
            return None;
        };
        let clone = |(key, value): &(K, V)| (key.clone(), clone(value));
        let mut row = array::from_fn(|at| clone(&row[at]));
        if let Some((_, pair)) = entry {
            row[slot] = clone(pair);
        }
        Some(Self {
            tags: retagged(self.tags, slot, entry.map(|(tag, _)| tag)),
            row: Row::Copied(row, *copier),
        })
    }

    #[inline]
    pub(super) fn set(&mut self, slot: usize, tag: u8, entry: Entry<K, V, N>) {
        self.tags = retagged(self.tags, slot, Some(tag));
        self.row.set(slot, entry);
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: usize) {
        self.tags = retagged(self.tags, slot, None);
        if let Row::Counted(row) = &mut self.row {
            row[slot] = None;
        }
    }

    /// Hands over each entry with its tag.
    pub(super) fn drain(self, mut receive: impl FnMut(u8, Entry<K, V, N>)) {
        let tags = self.tags.to_le_bytes();
        match self.row {
            Row::Copied(row, copy) => iter::zip(tags, row)
                .filter(|&(tag, _)| tag != 0)
                .for_each(|(tag, pair)| receive(tag, Entry::Owned(pair, Some(copy)))),
            Row::Counted(row) => iter::zip(tags, row)
                .filter_map(|(tag, pair)| Some((tag, pair?)))
                .for_each(|(tag, pair)| receive(tag, Entry::Counted(pair))),
        }
    }
}

impl<K, V, const N: usize> Row<K, V, N> {
    /// A row becomes a copied one as soon as a copier comes by, and stays so.
    fn set(&mut self, slot: usize, entry: Entry<K, V, N>) {
        let copy_one = |copy: Copier<K, V, N>, pair: &(K, V)| {
            let mut copies = copy(slice::from_ref(pair)).into_iter();
            copies.next().expect("only plain entries have a copier")
        };
        match (&mut *self, entry) {
            (Self::Copied(row, _), Entry::Owned(pair, _)) => row[slot] = pair,
            (Self::Copied(row, copy), Entry::Counted(pair)) => row[slot] = copy_one(*copy, &pair),
            (Self::Counted(row), Entry::Counted(pair)) => row[slot] = Some(pair),
            (Self::Counted(row), Entry::Owned(pair, None)) => row[slot] = Some(Arc::new(pair)),
            (Self::Counted(row), Entry::Owned(pair, Some(copy))) => {
                let mut copied = copy(slice::from_ref(&pair));
                for (place, counted) in iter::zip(&mut copied, row) {
                    if let Some(counted) = counted {
                        *place = copy_one(copy, counted);
                    }
                }
                copied[slot] = pair;
                *self = Self::Copied(copied, copy);
            }
        }
    }
}

impl<K, V, const N: usize> Clone for Group<K, V, N> {
    #[inline]
    fn clone(&self) -> Self {
        Self {
            tags: self.tags,
            row: match &self.row {
                Row::Copied(row, copy) => Row::Copied(copy(row), *copy),
                Row::Counted(row) => Row::Counted(row.clone()),
            },
        }
    }
}

impl<K, V, const N: usize> Default for Group<K, V, N> {
    fn default() -> Self {
        Self {
            tags: 0,
            row: Row::Counted([const { None }; SLOTS]),
        }
    }
}
