//! Linear hashing: the table grows and shrinks by one page of buckets at a time.
//!
//! With `n` buckets and `2^k <= n < 2^(k+1)`, the first `n - 2^k` buckets have been split on
//! bit `k` of the hash, and their other halves are the buckets from `2^k` on.

use std::hash::{BuildHasher, Hash};
use std::mem;

use super::bucket::{Bucket, Entry};
use super::hashed::Hashed;
use crate::collections::pages::{PAGE, Pages};
use crate::{Reader, StmResult, TVar, Transaction};

/// Buckets are chosen by 32 bits of the hash. Past this size, buckets fill up instead.
const MAX_BUCKETS: usize = 1 << 31;

pub(super) struct Table<E, const ROOM: usize> {
    buckets: TVar<Pages<Bucket<E, ROOM>>>,
    min_buckets: usize,
}

#[inline]
fn bucket_index(hash: u32, buckets: usize) -> usize {
    let split_bit = 1 << buckets.ilog2();
    let unsplit = hash as usize & (split_bit - 1);
    let is_split = unsplit < buckets - split_bit;
    // No branch: it would be mispredicted half the time.
    unsplit | (hash as usize & (split_bit * usize::from(is_split)))
}

impl<E: Entry, const ROOM: usize> Table<E, ROOM> {
    /// The committed buckets, read one at a time.
    pub(super) fn committed(&self) -> Vec<Bucket<E, ROOM>> {
        self.buckets
            .read_atomic()
            .iter()
            .map(TVar::read_atomic)
            .collect()
    }
}

impl<E: Entry<Key: Hash>, const ROOM: usize> Table<E, ROOM> {
    /// The table grows when its buckets are half full, and shrinks below a quarter of that.
    fn buckets_for(entries: usize) -> usize {
        entries
            .div_ceil(ROOM / 2)
            .clamp(1, MAX_BUCKETS)
            .next_multiple_of(PAGE)
    }

    /// A table that always has room for `capacity` entries, and how many distinct keys it holds.
    pub(super) fn new(
        capacity: usize,
        hasher: &impl BuildHasher,
        entries: Vec<(E::Key, E::Value)>,
    ) -> (Self, usize) {
        let count = Self::buckets_for(capacity.max(entries.len()));
        let mut buckets = vec![Bucket::<E, ROOM>::default(); count];
        for (key, value) in entries {
            let hash = Hashed::new(hasher, &key);
            let bucket = &mut buckets[bucket_index(hash.bits, count)];
            match bucket.position(hash.tag, &key) {
                Some(at) => bucket.set_value(at, value),
                None => bucket.push(hash.tag, E::new(key, value)),
            }
        }
        let len = buckets.iter().map(|bucket| bucket.entries().len()).sum();
        let table = Self {
            buckets: TVar::new(Pages::new(buckets)),
            min_buckets: Self::buckets_for(capacity),
        };
        (table, len)
    }

    #[inline]
    pub(super) fn bucket<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        hash: u32,
    ) -> StmResult<&'a TVar<Bucket<E, ROOM>>> {
        let buckets = self.buckets.read_ref(tx)?;
        Ok(&buckets[bucket_index(hash, buckets.len())])
    }

    pub(super) fn buckets<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
    ) -> StmResult<&'a Pages<Bucket<E, ROOM>>> {
        self.buckets.read_ref(tx)
    }

    pub(super) fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        let empty = vec![Bucket::default(); self.min_buckets];
        self.buckets.write(tx, Pages::new(empty))
    }

    /// Adds a page if `len` entries crowd the table.
    pub(super) fn grow(
        &self,
        tx: &mut Transaction,
        hasher: &impl BuildHasher,
        len: usize,
    ) -> StmResult<()> {
        let buckets = self.buckets.read_ref(tx)?;
        if buckets.len() >= Self::buckets_for(len) {
            return Ok(());
        }
        let split_bit = 1 << buckets.len().ilog2();
        let first = buckets.len() - split_bit;
        let mut moved: Vec<Bucket<E, ROOM>> = Vec::with_capacity(PAGE);
        let mut writes = Vec::with_capacity(PAGE);
        for index in first..first + PAGE {
            let (mut stay, mut go) = (Bucket::default(), Bucket::default());
            for entry in buckets[index].read_ref(tx)?.entries() {
                let hash = Hashed::new(hasher, entry.pair().0);
                let half = if hash.bits as usize & split_bit == 0 {
                    &mut stay
                } else {
                    &mut go
                };
                half.push(hash.tag, entry.clone());
            }
            if !go.entries().is_empty() {
                writes.push((index, stay));
            }
            moved.push(go);
        }
        let grown = buckets.with_page(|offset| mem::take(&mut moved[offset]));
        self.install(tx, grown, writes)
    }

    /// Removes a page if `len` entries leave the table mostly empty, and says whether it did.
    pub(super) fn shrink(
        &self,
        tx: &mut Transaction,
        hasher: &impl BuildHasher,
        len: usize,
    ) -> StmResult<bool> {
        let buckets = self.buckets.read_ref(tx)?;
        if buckets.len() <= Self::buckets_for(len.saturating_mul(4)).max(self.min_buckets) {
            return Ok(false);
        }
        let remaining = buckets.len() - PAGE;
        let split_bit = 1 << remaining.ilog2();
        let mut writes = Vec::with_capacity(PAGE);
        for index in remaining..buckets.len() {
            let moved = buckets[index].read_ref(tx)?.entries();
            if !moved.is_empty() {
                let mut merged = buckets[index - split_bit].read(tx)?;
                for entry in moved {
                    merged.push(Hashed::new(hasher, entry.pair().0).tag, entry.clone());
                }
                writes.push((index - split_bit, merged));
            }
        }
        self.install(tx, buckets.truncated(remaining / PAGE), writes)?;
        Ok(true)
    }

    /// Writes come after all hashing and cloning, so that a panic there cannot leave half a resize behind.
    fn install(
        &self,
        tx: &mut Transaction,
        buckets: Pages<Bucket<E, ROOM>>,
        writes: Vec<(usize, Bucket<E, ROOM>)>,
    ) -> StmResult<()> {
        for (index, bucket) in writes {
            buckets[index].write(tx, bucket)?;
        }
        self.buckets.write(tx, buckets)
    }
}
