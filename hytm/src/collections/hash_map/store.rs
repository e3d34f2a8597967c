//! Finding, adding and removing entries of one representation.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::bucket::{Bucket, Position};
use super::cloner::{Cloner, IfCopy};
use super::group::{Copier, Entry, copier};
use super::hashed::Hashed;
use super::table::Table;
use crate::collections::unit::unit;
use crate::internal::{parts_beside, with_committed};
use crate::{Reader, StmResult, TVar, Transaction};

pub(super) struct Store<K, V, S, const N: usize> {
    /// `None` until there is an entry or a capacity to hold, and again after a `clear`.
    pub(super) root: TVar<Option<Table<K, V, N>>>,
    pub(super) hasher: S,
    capacity: usize,
}

/// Where a key is, or would go. It is good until the map is next written.
pub(super) struct Place<'a, K, V, S, const N: usize> {
    store: &'a Store<K, V, S, N>,
    hash: Hashed,
    home: Option<Home<'a, K, V, N>>,
    found: Option<(Position, &'a (K, V))>,
}

struct Home<'a, K, V, const N: usize> {
    table: &'a Table<K, V, N>,
    var: &'a TVar<Bucket<K, V, N>>,
    bucket: &'a Bucket<K, V, N>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, S, const N: usize> Store<K, V, S, N> {
    /// Reads one bucket at a time, outside any transaction.
    pub(super) fn for_each_committed(&self, mut visit: impl FnMut(&K, &V)) {
        let buckets = with_committed(&self.root, |table| Some(table.as_ref()?.buckets.clone()));
        for bucket in buckets.iter().flat_map(|buckets| buckets.iter()) {
            for (_, (key, value)) in bucket.read_atomic().entries() {
                visit(key, value);
            }
        }
    }
}

impl<K, V, S, const N: usize> Store<K, V, S, N>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    #[track_caller]
    pub(super) fn new(capacity: usize, hasher: S, entries: Vec<(K, V)>) -> Self {
        let table = Self::initial_table(capacity, &hasher, entries);
        Self {
            root: TVar::new(table),
            hasher,
            capacity,
        }
    }

    fn initial_table(capacity: usize, hasher: &S, entries: Vec<(K, V)>) -> Option<Table<K, V, N>> {
        let copier = copier::<K, V, N, IfCopy>();
        (capacity > 0 || !entries.is_empty()).then(|| Table::new(capacity, hasher, entries, copier))
    }

    #[inline]
    fn table<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Option<&'a Table<K, V, N>>> {
        Ok(self.root.read_ref(tx)?.as_ref())
    }

    pub(super) fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.table(tx)?.map_or(Ok(0), |table| table.len.get(tx))
    }

    pub(super) fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        self.table(tx)?.map_or(Ok(true), |table| table.is_empty(tx))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Place<'a, K, V, S, N>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let hash = Hashed::new(&self.hasher, key);
        let (mut home, mut found) = (None, None);
        if let Some(table) = self.table(tx)? {
            let var = table.bucket(hash.bits);
            let bucket = var.read_ref(tx)?;
            home = Some(Home { table, var, bucket });
            found = bucket.find(hash.tag, key);
        }
        Ok(Place {
            store: self,
            hash,
            home,
            found,
        })
    }

    pub(super) fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        let _parts = parts_beside(&self.root);
        if self.is_empty(tx)? {
            return Ok(());
        }
        let table = Self::initial_table(self.capacity, &self.hasher, Vec::new());
        self.root.write(tx, table)
    }

    pub(super) fn retain(
        &self,
        tx: &mut Transaction,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> StmResult<()> {
        let Some(table) = self.table(tx)? else {
            return Ok(());
        };
        let (mut remaining, mut has_removed, mut rejected) = (0, false, Vec::new());
        for var in table.buckets.iter() {
            let bucket = var.read_ref(tx)?;
            for (at, (key, value)) in bucket.entries() {
                if keep(key, value) {
                    remaining += 1;
                } else {
                    rejected.push(at);
                }
            }
            if !rejected.is_empty() {
                let (mut kept, count) = (bucket.clone(), rejected.len());
                rejected.drain(..).rev().for_each(|at| kept.remove(at));
                var.write(tx, kept)?;
                table.len.add(tx, -(count as isize))?;
                has_removed = true;
            }
        }
        while has_removed && self.shrink(tx, remaining)? {}
        Ok(())
    }

    /// A function that gives the next entry on each call, and reads a bucket when it gets there.
    pub(super) fn walk<'a, R: Reader + 'a>(
        &'a self,
    ) -> impl FnMut(&mut R) -> StmResult<Option<(&'a K, &'a V)>> {
        let (mut buckets, mut entries) = (None, None);
        move |tx| loop {
            if let Some((_, pair)) = entries.as_mut().and_then(Iterator::next) {
                let (key, value): &(K, V) = pair;
                return Ok(Some((key, value)));
            }
            if buckets.is_none() {
                buckets = self.table(tx)?.map(|table| table.buckets.iter());
            }
            match buckets.as_mut().and_then(Iterator::next) {
                Some(var) => entries = Some(Bucket::entries(TVar::read_ref(var, tx)?)),
                None => return Ok(None),
            }
        }
    }

    #[cold]
    fn grow(&self, tx: &mut Transaction, table: &Table<K, V, N>) -> StmResult<()> {
        let _parts = parts_beside(&self.root);
        let len = table.len.estimate(tx)?;
        let resize = table.grown(tx, &self.hasher, len)?;
        resize.map_or(Ok(()), |resize| resize.install(tx, &self.root))
    }

    /// Removes a page if `len` entries leave the table mostly empty, and says whether it did.
    #[cold]
    fn shrink(&self, tx: &mut Transaction, len: usize) -> StmResult<bool> {
        let _parts = parts_beside(&self.root);
        let Some(table) = self.table(tx)? else {
            return Ok(false);
        };
        match table.shrunk(tx, len, self.capacity)? {
            Some(resize) => resize.install(tx, &self.root).map(|()| true),
            None => Ok(false),
        }
    }

    #[cold]
    fn start<C: Cloner<V>>(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<()> {
        let _parts = parts_beside(&self.root);
        let table = Table::new(0, &self.hasher, vec![(key, value)], copier::<K, V, N, C>());
        self.root.write(tx, Some(table))
    }
}

impl<K: Clone + Send + Sync + 'static, V: Send + Sync + 'static, const N: usize> Home<'_, K, V, N> {
    /// Takes out the entry `at`, if any, and puts in `entry` with its tag, if any.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn write<C: Cloner<V>>(
        &self,
        tx: &mut Transaction,
        at: Option<Position>,
        entry: Option<(u8, (K, V))>,
    ) -> StmResult<()> {
        let borrowed = entry.as_ref().map(|(tag, pair)| (*tag, pair));
        match self.bucket.copy_with::<C>(at, borrowed) {
            Some(bucket) => self.var.write(tx, bucket),
            None => self.write_in_steps(tx, at, entry, copier::<K, V, N, C>()),
        }
    }

    #[inline(never)]
    fn write_in_steps(
        &self,
        tx: &mut Transaction,
        at: Option<Position>,
        entry: Option<(u8, (K, V))>,
        copier: Option<Copier<K, V, N>>,
    ) -> StmResult<()> {
        let mut bucket = self.bucket.clone();
        match (at, entry) {
            (Some(at), Some((tag, pair))) => bucket.replace(at, tag, Entry::Owned(pair, copier)),
            (None, Some((tag, pair))) => bucket.push(tag, Entry::Owned(pair, copier)),
            (Some(at), None) => bucket.remove(at),
            (None, None) => {}
        }
        self.var.write(tx, bucket)
    }
}

impl<'a, K, V, S, const N: usize> Place<'a, K, V, S, N>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    #[inline]
    pub(super) fn pair(&self) -> Option<(&'a K, &'a V)> {
        self.found.map(|(_, (key, value))| (key, value))
    }

    /// Adds or replaces. A key that is there is kept, as in std's maps.
    #[inline]
    pub(super) fn set<C: Cloner<V>>(self, tx: &mut Transaction, key: K, value: V) -> StmResult<()> {
        if self.found.is_some() {
            return self.replace::<C>(tx, value);
        }
        let Some(home) = self.home else {
            return self.store.start::<C>(tx, key, value);
        };
        home.write::<C>(tx, None, Some((self.hash.tag, (key, value))))?;
        home.table.len.add(tx, 1)?;
        if self.hash.checks_load {
            self.store.grow(tx, home.table)?;
        }
        Ok(())
    }

    /// Gives the key a new value if it was found.
    #[inline]
    pub(super) fn replace<C: Cloner<V>>(self, tx: &mut Transaction, value: V) -> StmResult<()> {
        let (Some(home), Some((at, (key, _))), None) = (self.home, self.found, unit::<V>()) else {
            return Ok(());
        };
        home.write::<C>(tx, Some(at), Some((self.hash.tag, (key.clone(), value))))
    }

    /// Removes the key if it was found.
    #[inline]
    pub(super) fn remove<C: Cloner<V>>(self, tx: &mut Transaction) -> StmResult<()> {
        let (Some(home), Some((at, _))) = (self.home, self.found) else {
            return Ok(());
        };
        home.write::<C>(tx, Some(at), None)?;
        home.table.len.add(tx, -1)?;
        if self.hash.checks_load {
            let len = home.table.len.estimate(tx)?;
            self.store.shrink(tx, len)?;
        }
        Ok(())
    }
}
