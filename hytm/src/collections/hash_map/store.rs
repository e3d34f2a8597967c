//! Finding, adding and removing entries of one representation.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::bucket::{Bucket, Entry};
use super::hashed::Hashed;
use super::table::Table;
use crate::collections::length::Length;
use crate::{Reader, StmResult, TVar, Transaction};

pub(super) struct Store<E, S, const ROOM: usize> {
    pub(super) table: Table<E, ROOM>,
    pub(super) hasher: S,
    pub(super) len: Length,
}

/// Where a key is, or would go.
pub(super) struct Place<'a, E, const ROOM: usize> {
    hash: Hashed,
    var: &'a TVar<Bucket<E, ROOM>>,
    bucket: &'a Bucket<E, ROOM>,
    position: Option<usize>,
}

impl<'a, E: Entry, const ROOM: usize> Place<'a, E, ROOM> {
    #[inline]
    pub(super) fn pair(&self) -> Option<(&'a E::Key, &'a E::Value)> {
        self.position.map(|at| self.bucket.entries()[at].pair())
    }
}

impl<E: Entry<Key: Hash>, S: BuildHasher, const ROOM: usize> Store<E, S, ROOM> {
    pub(super) fn new(capacity: usize, hasher: S, entries: Vec<(E::Key, E::Value)>) -> Self {
        let (table, len) = Table::new(capacity, &hasher, entries);
        Self {
            table,
            hasher,
            len: Length::new(len),
        }
    }

    #[inline]
    pub(super) fn find<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Place<'a, E, ROOM>>
    where
        E::Key: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let hash = Hashed::new(&self.hasher, key);
        let var = self.table.bucket(tx, hash.bits)?;
        let bucket = var.read_ref(tx)?;
        Ok(Place {
            hash,
            var,
            bucket,
            position: bucket.position(hash.tag, key),
        })
    }

    #[inline]
    pub(super) fn insert(
        &self,
        tx: &mut Transaction,
        key: E::Key,
        value: E::Value,
    ) -> StmResult<Option<E::Value>> {
        let place = self.find(tx, &key)?;
        let Some(at) = place.position else {
            return self.add(tx, &place, key, value).map(|()| None);
        };
        let previous = place.bucket.entries()[at].pair().1.clone();
        let mut bucket = place.bucket.clone();
        bucket.set_value(at, value);
        place.var.write(tx, bucket)?;
        Ok(Some(previous))
    }

    /// Adds a key that `find` did not find.
    pub(super) fn add(
        &self,
        tx: &mut Transaction,
        place: &Place<E, ROOM>,
        key: E::Key,
        value: E::Value,
    ) -> StmResult<()> {
        let mut bucket = place.bucket.clone();
        bucket.push(place.hash.tag, E::new(key, value));
        place.var.write(tx, bucket)?;
        self.len.add(tx, 1)?;
        if place.hash.checks_load {
            let entries = self.len.estimate(tx)?;
            self.table.grow(tx, &self.hasher, entries)?;
        }
        Ok(())
    }

    pub(super) fn remove<Q, R>(
        &self,
        tx: &mut Transaction,
        key: &Q,
        result: impl FnOnce((&E::Key, &E::Value)) -> R,
    ) -> StmResult<Option<R>>
    where
        E::Key: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let place = self.find(tx, key)?;
        let Some(at) = place.position else {
            return Ok(None);
        };
        let removed = result(place.bucket.entries()[at].pair());
        let mut bucket = place.bucket.clone();
        bucket.remove(at, |key| self.tag_of(key));
        place.var.write(tx, bucket)?;
        self.len.add(tx, -1)?;
        if place.hash.checks_load {
            let entries = self.len.estimate(tx)?;
            self.table.shrink(tx, &self.hasher, entries)?;
        }
        Ok(Some(removed))
    }

    pub(super) fn retain(
        &self,
        tx: &mut Transaction,
        mut keep: impl FnMut(&E::Key, &E::Value) -> bool,
    ) -> StmResult<()> {
        let mut remaining: usize = 0;
        for var in self.table.buckets(tx)?.iter() {
            let bucket = var.read_ref(tx)?;
            let mut kept: Option<Bucket<E, ROOM>> = None;
            // Backwards, since a removal moves the last entry.
            for (at, entry) in bucket.entries().iter().enumerate().rev() {
                let (key, value) = entry.pair();
                if keep(key, value) {
                    remaining += 1;
                } else {
                    kept.get_or_insert_with(|| bucket.clone())
                        .remove(at, |key| self.tag_of(key));
                }
            }
            if let Some(kept) = kept {
                self.len.add(
                    tx,
                    kept.entries().len() as isize - bucket.entries().len() as isize,
                )?;
                var.write(tx, kept)?;
            }
        }
        while self.table.shrink(tx, &self.hasher, remaining)? {}
        Ok(())
    }

    pub(super) fn pairs<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
    ) -> StmResult<Vec<(&'a E::Key, &'a E::Value)>> {
        let mut pairs = Vec::new();
        for bucket in self.table.buckets(tx)?.iter() {
            pairs.extend(bucket.read_ref(tx)?.entries().iter().map(E::pair));
        }
        Ok(pairs)
    }

    fn tag_of(&self, key: &E::Key) -> u8 {
        Hashed::new(&self.hasher, key).tag
    }
}
