//! The nodes that hold entries.
//!
//! An entry keeps its slot from its insertion until the leaf splits or joins. Its *rank* is its
//! place in key order, and a small table leads from rank to slot.

use std::borrow::Borrow;
use std::cmp::Ordering;

use super::keys::{Keys, SLOTS};
use super::row::Row;
use super::search::{compares_cheaply, count_before};
use super::values::{Held, Value, Values};

/// Far below half, so that a key coming and going does not split and join a leaf each time.
pub(super) const MIN_ENTRIES: usize = 4;

#[repr(C)]
pub(super) struct Leaf<S, V> {
    /// Every slot: `len` in use, by rank; then the vacant ones that have variables; then the rest,
    /// in rising order.
    order: [u8; SLOTS],
    len: usize,
    values: Values<V>,
    keys: S,
}

/// `order` with the byte at `from` moved to `to`.
#[inline]
fn reordered(order: [u8; SLOTS], from: usize, to: usize) -> [u8; SLOTS] {
    let (bytes, moved) = (u128::from_le_bytes(order), u128::from(order[from % SLOTS]));
    let [below_from, below_to] = [from, to].map(|at| (1 << (8 * (at % SLOTS))) - 1);
    let closed = bytes & below_from | (bytes >> 8) & !below_from;
    let opened = closed & below_to | (closed & !below_to) << 8;
    (opened | moved << (8 * (to % SLOTS))).to_le_bytes()
}

impl<S: Keys, V: Send + Sync + 'static> Leaf<S, V> {
    /// `row` has at least one key. Any further values are spares.
    pub(super) fn pack(row: Row<S::Key, Value<V>>) -> Self {
        Self {
            order: std::array::from_fn(|slot| slot as u8),
            len: row.keys.len(),
            values: Values::gather(row.links.into_iter()),
            keys: S::new(row.keys),
        }
    }

    pub(super) fn unpack(&self) -> Row<S::Key, Value<V>> {
        let mut row = Row::with_capacity(SLOTS + 1);
        for (key, value) in (0..self.len).map(|rank| self.entry(rank)) {
            row.keys.push(key.clone());
            row.links.push(value.to_value());
        }
        row
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn entry(&self, rank: usize) -> (&S::Key, Held<'_, V>) {
        let slot = self.order[rank % SLOTS].into();
        let value = self.values.get(slot).expect("a slot in use has a variable");
        (self.keys.get(slot), value)
    }

    /// The rank of `key`, or the one that it would have.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn search<Q>(&self, key: &Q) -> Result<usize, usize>
    where
        S::Key: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let key_in = |slot: u8| self.keys.get(slot.into()).borrow();
        if !compares_cheaply::<S::Key>() || self.len == 0 {
            return self.order[..self.len].binary_search_by(|&slot| key_in(slot).cmp(key));
        }
        let key_at = |rank| key_in(self.order[rank % SLOTS]);
        let rank = count_before::<{ SLOTS - 1 }>(self.len - 1, |rank| key_at(rank) < key);
        match key_at(rank).cmp(key) {
            Ordering::Equal => Ok(rank),
            order => Err(rank + usize::from(order.is_lt())),
        }
    }

    /// The variable that the next entry is to use, if it exists. The leaf is not full.
    #[inline]
    pub(super) fn spare(&self) -> Option<Held<'_, V>> {
        self.values.get(self.order[self.len % SLOTS].into())
    }

    /// A copy that has `key` at `rank`, with the [`spare`](Self::spare) for its value.
    #[inline]
    pub(super) fn with(&self, rank: usize, key: S::Key) -> Self {
        self.with_values(rank, key, self.values.clone())
    }

    /// The same when there is no spare.
    pub(super) fn grown_with(&self, rank: usize, key: S::Key, value: V) -> Self {
        self.with_values(rank, key, self.values.grown(self.len, value))
    }

    #[inline]
    fn with_values(&self, rank: usize, key: S::Key, values: Values<V>) -> Self {
        let mut keys = self.keys.clone();
        keys.set(self.order[self.len % SLOTS].into(), key);
        Self {
            order: reordered(self.order, self.len, rank),
            len: self.len + 1,
            values,
            keys,
        }
    }

    #[inline]
    pub(super) fn without(&self, rank: usize) -> Self {
        let (values, mut keys) = (self.values.clone(), self.keys.clone());
        keys.vacate(self.order[rank % SLOTS].into());
        Self {
            order: reordered(self.order, rank, self.len - 1),
            len: self.len - 1,
            values,
            keys,
        }
    }

    /// What a leaf becomes when a neighbour takes over its variables.
    pub(super) fn emptied(&self) -> Self {
        Self {
            order: self.order,
            len: 0,
            values: self.values.clone(),
            keys: self.keys.clone(),
        }
    }
}
