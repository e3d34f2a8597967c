//! An ordered map without values.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Debug};
use std::ops::RangeBounds;

use super::{Items, Scan, TOrdMap};
use crate::internal::parts_of_new;
use crate::{Reader, StmResult, Transaction};

/// A set ordered by item, with the costs and conflicts of [`TOrdMap`]'s keys. Cloning it gives
/// another handle to the same set.
///
/// ```
/// use hytm::collections::TOrdSet;
/// use hytm::{atomically, unwrap_or_retry};
///
/// let free_ports = TOrdSet::from([8080, 80, 8000]);
/// let port = atomically(|tx| {
///     let port = *unwrap_or_retry(free_ports.first_in(tx, 1024..)?)?;
///     free_ports.remove(tx, &port)?;
///     Ok(port)
/// });
/// assert_eq!(port, 8000);
/// ```
pub struct TOrdSet<T> {
    map: TOrdMap<T, ()>,
}

fn key<T, U>((item, _): (T, U)) -> T {
    item
}

impl<T: Clone + Ord + Send + Sync + 'static> TOrdSet<T> {
    /// Creates an empty set.
    #[track_caller]
    pub fn new() -> Self {
        let _parts = parts_of_new("TOrdSet");
        Self {
            map: TOrdMap::new(),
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

    /// The number of items. Conflicts with every addition and removal.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.map.len(tx)
    }

    /// Whether there are no items. Reads as little as [`TOrdMap::is_empty`] does.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        self.map.is_empty(tx)
    }

    /// Whether `item` is in the set.
    pub fn contains<Q>(&self, tx: &mut impl Reader, item: &Q) -> StmResult<bool>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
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
        Q: Ord + ?Sized,
    {
        Ok(self.map.get_key_value(tx, item)?.map(key))
    }

    /// The least item.
    pub fn first<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Option<&'a T>> {
        self.first_in::<T>(tx, ..)
    }

    /// The greatest item.
    pub fn last<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Option<&'a T>> {
        self.last_in::<T>(tx, ..)
    }

    /// The least item in `range`, without reading the rest of the range.
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn first_in<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        range: impl RangeBounds<Q>,
    ) -> StmResult<Option<&'a T>>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.map.first_in(tx, range)?.map(key))
    }

    /// The greatest item in `range`, without reading the rest of the range.
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn last_in<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        range: impl RangeBounds<Q>,
    ) -> StmResult<Option<&'a T>>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.map.last_in(tx, range)?.map(key))
    }

    /// The items in `range`, in order. They are all read at once.
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn range<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        range: impl RangeBounds<Q>,
    ) -> StmResult<Items<&'a T>>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.map.range(tx, range)?.project(key))
    }

    /// Every item, in order. They are all read at once.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a T>> {
        self.map.keys(tx)
    }

    /// The items in order, reading only those that it gets to.
    pub fn scan<'a: 't, 't, R: Reader + 'a>(&'a self, tx: &'t mut R) -> Scan<'t, R, &'a T> {
        self.map.scan(tx).project(key)
    }

    /// The items in `range`, in order, reading only those that it gets to.
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn scan_range<'a: 't, 't, R: Reader + 'a, Q>(
        &'a self,
        tx: &'t mut R,
        range: impl RangeBounds<Q> + 't,
    ) -> Scan<'t, R, &'a T>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized + 't,
    {
        self.map.scan_range(tx, range).project(key)
    }

    /// [`scan_range`](Self::scan_range), from the greatest item down.
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn scan_range_rev<'a: 't, 't, R: Reader + 'a, Q>(
        &'a self,
        tx: &'t mut R,
        range: impl RangeBounds<Q> + 't,
    ) -> Scan<'t, R, &'a T>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized + 't,
    {
        self.map.scan_range_rev(tx, range).project(key)
    }

    /// Adds `item` and says whether it was new. If it was not, nothing is written.
    pub fn insert(&self, tx: &mut Transaction, item: T) -> StmResult<bool> {
        self.map.try_insert(tx, item, ())
    }

    /// Removes `item` and says whether it was there.
    pub fn remove<Q>(&self, tx: &mut Transaction, item: &Q) -> StmResult<bool>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.map.delete(tx, item)
    }

    /// Removes and returns the stored item that equals `item`.
    pub fn take<Q>(&self, tx: &mut Transaction, item: &Q) -> StmResult<Option<T>>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.map.remove_entry(tx, item)?.map(key))
    }

    /// Removes and returns the least item.
    pub fn pop_first(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        Ok(self.map.pop_first(tx)?.map(key))
    }

    /// Removes and returns the greatest item.
    pub fn pop_last(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        Ok(self.map.pop_last(tx)?.map(key))
    }

    /// Inserts each of `items`.
    pub fn extend(
        &self,
        tx: &mut Transaction,
        items: impl IntoIterator<Item = T>,
    ) -> StmResult<()> {
        self.map
            .extend(tx, items.into_iter().map(|item| (item, ())))
    }

    /// Removes the items for which `keep` is false, visiting them in order.
    pub fn retain(&self, tx: &mut Transaction, mut keep: impl FnMut(&T) -> bool) -> StmResult<()> {
        self.map.retain(tx, |item, ()| keep(item))
    }

    /// Removes every item. If there is none, nothing is written.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.map.clear(tx)
    }

    /// Removes every item and returns them, in order.
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<T>> {
        Ok(self.map.drain(tx)?.into_iter().map(key).collect())
    }
}

impl<T> Clone for TOrdSet<T> {
    fn clone(&self) -> Self {
        Self {
            map: self.map.clone(),
        }
    }
}

impl<T: Clone + Ord + Send + Sync + 'static> Default for TOrdSet<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone + Ord + Send + Sync + 'static> FromIterator<T> for TOrdSet<T> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let entries = BTreeMap::from_iter(items.into_iter().map(|item| (item, ())));
        let _parts = parts_of_new("TOrdSet");
        Self {
            map: TOrdMap::from(entries),
        }
    }
}

impl<T: Clone + Ord + Send + Sync + 'static> From<BTreeSet<T>> for TOrdSet<T> {
    #[track_caller]
    fn from(items: BTreeSet<T>) -> Self {
        Self::from_iter(items)
    }
}

impl<T: Clone + Ord + Send + Sync + 'static, const N: usize> From<[T; N]> for TOrdSet<T> {
    #[track_caller]
    fn from(items: [T; N]) -> Self {
        Self::from_iter(items)
    }
}

impl<T: Clone + Debug + Ord + Send + Sync + 'static> Debug for TOrdSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut set = f.debug_set();
        self.map.for_each_committed(|item, ()| _ = set.entry(item));
        set.finish()
    }
}
