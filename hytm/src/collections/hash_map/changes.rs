//! The hash map's methods that write.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::THashMap;
use super::cloner::{ByClone, Cloner, IfCopy};
use crate::{StmResult, Transaction};

/// Changes that clone no value.
impl<K, V, S> THashMap<K, V, S>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    /// Sets the value for `key` and says whether the key is new. Unlike [`insert`](Self::insert),
    /// it does not clone the previous value. A key already present is kept.
    pub fn put(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<bool> {
        with_store!(self, |store| {
            let place = store.find(tx, &key)?;
            let is_new = place.pair().is_none();
            place.set::<IfCopy>(tx, key, value)?;
            Ok(is_new)
        })
    }

    /// Adds the entry unless `key` is present, and says whether it did. If not, nothing is written.
    pub fn try_insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<bool> {
        with_store!(self, |store| {
            let place = store.find(tx, &key)?;
            match place.pair() {
                Some(_) => Ok(false),
                None => place.set::<IfCopy>(tx, key, value).map(|()| true),
            }
        })
    }

    /// Removes the entry for `key` and says whether there was one. Unlike [`remove`](Self::remove),
    /// it does not clone the value.
    pub fn delete<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self
            .take::<IfCopy, _, _>(tx, key, |_, _| Some(()))?
            .is_some())
    }

    /// Inserts each of `entries`.
    pub fn extend(
        &self,
        tx: &mut Transaction,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> StmResult<()> {
        let mut entries = entries.into_iter();
        entries.try_for_each(|(key, value)| self.put(tx, key, value).map(drop))
    }

    /// Removes the entries for which `keep` is false.
    pub fn retain(&self, tx: &mut Transaction, keep: impl FnMut(&K, &V) -> bool) -> StmResult<()> {
        with_store!(self, |store| store.retain(tx, keep))
    }

    /// Removes every entry. If there is none, nothing is written.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        with_store!(self, |store| store.clear(tx))
    }

    /// Removes the entry for `key` if `result` makes something of it.
    #[inline]
    fn take<C: Cloner<V>, Q, R>(
        &self,
        tx: &mut Transaction,
        key: &Q,
        result: impl FnOnce(&K, &V) -> Option<R>,
    ) -> StmResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        with_store!(self, |store| {
            let place = store.find(tx, key)?;
            let taken = place.pair().and_then(|(key, value)| result(key, value));
            if taken.is_some() {
                place.remove::<C>(tx)?;
            }
            Ok(taken)
        })
    }
}

/// Changes that clone a value, since an attempt that is thrown away must leave the original.
impl<K, V, S> THashMap<K, V, S>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Sets the value for `key` and returns the previous one. A key already present is kept.
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        with_store!(self, |store| {
            let place = store.find(tx, &key)?;
            let previous = place.pair().map(|(_, value)| value.clone());
            place.set::<ByClone>(tx, key, value)?;
            Ok(previous)
        })
    }

    /// A clone of the value for `key`, after inserting `default()` if there was none.
    pub fn get_or_insert_with(
        &self,
        tx: &mut Transaction,
        key: K,
        default: impl FnOnce() -> V,
    ) -> StmResult<V> {
        with_store!(self, |store| {
            let place = store.find(tx, &key)?;
            if let Some((_, value)) = place.pair() {
                return Ok(value.clone());
            }
            let value = default();
            place.set::<ByClone>(tx, key, value.clone())?;
            Ok(value)
        })
    }

    /// Lets `change` alter the value for `key`, and returns its result: std's `get_mut`. If the
    /// key is absent, nothing is written and the result is `None`.
    pub fn update<Q, R>(
        &self,
        tx: &mut Transaction,
        key: &Q,
        change: impl FnOnce(&mut V) -> R,
    ) -> StmResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        with_store!(self, |store| {
            let place = store.find(tx, key)?;
            let Some(mut value) = place.pair().map(|(_, value)| value.clone()) else {
                return Ok(None);
            };
            let result = change(&mut value);
            place.replace::<ByClone>(tx, value).map(|()| Some(result))
        })
    }

    /// Lets `change` alter the value for `key`, which starts as `default()` if there was none:
    /// std's `change(map.entry(key).or_insert_with(default))`.
    pub fn update_or_else<R>(
        &self,
        tx: &mut Transaction,
        key: K,
        default: impl FnOnce() -> V,
        change: impl FnOnce(&mut V) -> R,
    ) -> StmResult<R> {
        with_store!(self, |store| {
            let place = store.find(tx, &key)?;
            let mut value = (place.pair()).map_or_else(default, |(_, value)| value.clone());
            let result = change(&mut value);
            place.set::<ByClone>(tx, key, value).map(|()| result)
        })
    }

    /// [`update_or_else`](Self::update_or_else), starting from `V::default()`.
    ///
    /// ```
    /// # use hytm::{atomically, collections::THashMap, read_only};
    /// let counts: THashMap<&str, u32> = THashMap::new();
    /// for word in ["to", "be", "or", "not", "to", "be"] {
    ///     atomically(|tx| counts.update_or_default(tx, word, |count| *count += 1));
    /// }
    /// assert_eq!(read_only(|tx| counts.get(tx, "be")), Some(2));
    /// ```
    pub fn update_or_default<R>(
        &self,
        tx: &mut Transaction,
        key: K,
        change: impl FnOnce(&mut V) -> R,
    ) -> StmResult<R>
    where
        V: Default,
    {
        self.update_or_else(tx, key, V::default, change)
    }

    /// Removes the entry for `key` and returns its value.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.remove_if(tx, key, |_| true)
    }

    /// Removes the entry for `key` if its value meets `condition`, and then returns the value.
    /// Otherwise nothing is written.
    pub fn remove_if<Q>(
        &self,
        tx: &mut Transaction,
        key: &Q,
        condition: impl FnOnce(&V) -> bool,
    ) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.take::<ByClone, _, _>(tx, key, |_, value| condition(value).then(|| value.clone()))
    }

    /// Removes the entry for `key` and returns the stored key and its value.
    pub fn remove_entry<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<(K, V)>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.take::<ByClone, _, _>(tx, key, |key, value| Some((key.clone(), value.clone())))
    }

    /// Removes every entry and returns them, in no particular order.
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<(K, V)>> {
        let entries = self.iter(tx)?;
        let entries = entries.map(|(k, v)| (k.clone(), v.clone())).collect();
        self.clear(tx)?;
        Ok(entries)
    }
}
