//! A hash map without values.

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash, RandomState};

use super::{Items, Scan, THashMap};
use crate::internal::parts_of_new;
use crate::{Reader, StmResult, Transaction};

/// A hash set, with the costs and conflicts of [`THashMap`]. Cloning it gives another handle to
/// the same set.
///
/// ```
/// use hytm::atomically;
/// use hytm::collections::THashSet;
///
/// let seen = THashSet::new();
/// assert!(atomically(|tx| seen.insert(tx, "/index.html")));
/// assert!(!atomically(|tx| seen.insert(tx, "/index.html")));
/// ```
pub struct THashSet<T, S = RandomState> {
    map: THashMap<T, (), S>,
}

impl<T: Clone + Eq + Hash + Send + Sync + 'static> THashSet<T> {
    /// Creates an empty set.
    #[track_caller]
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates an empty set with room for `capacity` items. It never shrinks below that.
    ///
    /// # Panics
    ///
    /// If `capacity` is above 2<sup>26</sup>. A set can still grow past that by insertion.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<T: Clone + Eq + Hash + Send + Sync + 'static, S: BuildHasher> THashSet<T, S> {
    /// Creates an empty set that hashes its items with `hasher`.
    #[track_caller]
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// Combines [`with_capacity`](THashSet::with_capacity) and [`with_hasher`](Self::with_hasher).
    ///
    /// # Panics
    ///
    /// If `capacity` is above 2<sup>26</sup>.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        let _parts = parts_of_new("THashSet");
        Self {
            map: THashMap::with_capacity_and_hasher(capacity, hasher),
        }
    }

    /// Names the set in the profiler's reports, as [`TVar::labelled`](crate::TVar::labelled) does.
    #[inline]
    #[must_use]
    pub fn labelled(self, label: impl fmt::Display) -> Self {
        Self {
            map: self.map.labelled(label),
        }
    }

    /// The set's hasher.
    pub fn hasher(&self) -> &S {
        self.map.hasher()
    }

    /// The number of items. Conflicts with every addition and removal.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.map.len(tx)
    }

    /// Whether there are no items. Conflicts as little as [`THashMap::is_empty`] does.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        self.map.is_empty(tx)
    }

    /// Whether `item` is in the set.
    pub fn contains<Q>(&self, tx: &mut impl Reader, item: &Q) -> StmResult<bool>
    where
        T: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.map.contains_key(tx, item)
    }

    /// The stored item that equals `item`, borrowed for the rest of the attempt.
    pub fn get_ref<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        item: &Q,
    ) -> StmResult<Option<&'a T>>
    where
        T: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.map.get_key_value(tx, item)?.map(|(item, ())| item))
    }

    /// Adds `item` and says whether it was new. If it was not, nothing is written.
    pub fn insert(&self, tx: &mut Transaction, item: T) -> StmResult<bool> {
        self.map.try_insert(tx, item, ())
    }

    /// Removes `item` and says whether it was there.
    pub fn remove<Q>(&self, tx: &mut Transaction, item: &Q) -> StmResult<bool>
    where
        T: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.map.delete(tx, item)
    }

    /// Removes and returns the stored item that equals `item`.
    pub fn take<Q>(&self, tx: &mut Transaction, item: &Q) -> StmResult<Option<T>>
    where
        T: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.map.remove_entry(tx, item)?.map(|(item, ())| item))
    }

    /// Inserts each of `items`.
    pub fn extend(
        &self,
        tx: &mut Transaction,
        items: impl IntoIterator<Item = T>,
    ) -> StmResult<()> {
        let mut items = items.into_iter();
        items.try_for_each(|item| self.insert(tx, item).map(drop))
    }

    /// Removes the items for which `keep` is false.
    pub fn retain(&self, tx: &mut Transaction, mut keep: impl FnMut(&T) -> bool) -> StmResult<()> {
        self.map.retain(tx, |item, ()| keep(item))
    }

    /// Removes every item. If there is none, nothing is written.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.map.clear(tx)
    }

    /// Removes every item and returns them, in no particular order.
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<T>> {
        let entries = self.map.drain(tx)?;
        Ok(entries.into_iter().map(|(item, ())| item).collect())
    }

    /// Every item, in no particular order.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a T>> {
        self.map.keys(tx)
    }

    /// The items in no particular order, reading only the buckets that it gets to.
    pub fn scan<'a: 't, 't, R: Reader + 'a>(&'a self, tx: &'t mut R) -> Scan<'t, R, &'a T> {
        self.map.scan(tx).project(|(item, ())| item)
    }
}

impl<T, S> Clone for THashSet<T, S> {
    fn clone(&self) -> Self {
        Self {
            map: self.map.clone(),
        }
    }
}

impl<T, S> Default for THashSet<T, S>
where
    T: Clone + Eq + Hash + Send + Sync + 'static,
    S: BuildHasher + Default,
{
    #[track_caller]
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<T, S> FromIterator<T> for THashSet<T, S>
where
    T: Clone + Eq + Hash + Send + Sync + 'static,
    S: BuildHasher + Default,
{
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let entries = Vec::from_iter(items.into_iter().map(|item| (item, ())));
        let _parts = parts_of_new("THashSet");
        Self {
            map: THashMap::from_iter(entries),
        }
    }
}

impl<T: Clone + Eq + Hash + Send + Sync + 'static, const N: usize> From<[T; N]> for THashSet<T> {
    #[track_caller]
    fn from(items: [T; N]) -> Self {
        Self::from_iter(items)
    }
}

impl<T, S> Debug for THashSet<T, S>
where
    T: Clone + Debug + Eq + Hash + Send + Sync + 'static,
    S: BuildHasher,
{
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut set = f.debug_set();
        self.map.for_each_committed(|item, ()| _ = set.entry(item));
        set.finish()
    }
}
