//! Linear hashing: the table grows and shrinks by one page of buckets at a time.
//!
//! With `n` buckets and `2^k <= n < 2^(k+1)`, the first `n - 2^k` buckets have been split on
//! bit `k` of the hash, and their other halves are the buckets from `2^k` on.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::bucket::Bucket;
use super::directory::{Directory, PAGE};
use super::group::{Copier, Entry};
use super::hashed::Hashed;
use crate::collections::length::Length;
use crate::{Reader, StmResult, TVar, Transaction};

/// Buckets are chosen by 32 bits of the hash. Past this size, buckets fill up instead.
const MAX_BUCKETS: usize = 1 << 31;

/// With more buckets than this to an entry, finding an entry costs too much to prove that one exists.
const SPARSEST_SEARCHED: usize = 1024;

/// The variables of a map that has or had entries. A resize makes a new one that shares them.
pub(super) struct Table<K, V, const N: usize> {
    pub(super) buckets: Directory<Bucket<K, V, N>>,
    pub(super) len: Arc<Length>,
}

/// A resize step that has done all its hashing and cloning, so that a panic there cannot leave
/// half of it behind.
pub(super) struct Resize<K, V, const N: usize> {
    table: Table<K, V, N>,
    writes: Vec<(usize, Bucket<K, V, N>)>,
}

#[inline]
fn bucket_index(hash: u32, buckets: usize) -> usize {
    let split_bit = 1 << buckets.ilog2();
    let unsplit = hash as usize & (split_bit - 1);
    let is_split = unsplit < buckets - split_bit;
    // No branch: it would be mispredicted half the time.
    unsplit | (hash as usize & (split_bit * usize::from(is_split)))
}

impl<K, V, const N: usize> Table<K, V, N>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// The table grows at this many entries to a bucket, and shrinks below a quarter of that.
    /// Counted entries get more room, since an update touches the count of every neighbour.
    const LOAD: usize = if N == 0 { 2 } else { 4 };

    fn buckets_for(entries: usize) -> usize {
        let buckets = entries.div_ceil(Self::LOAD);
        buckets.clamp(1, MAX_BUCKETS).next_multiple_of(PAGE)
    }

    /// A table with room for `capacity` entries. Of equal keys, the first stays with the last value.
    pub(super) fn new(
        capacity: usize,
        hasher: &impl BuildHasher,
        entries: Vec<(K, V)>,
        copier: Option<Copier<K, V, N>>,
    ) -> Self {
        let count = Self::buckets_for(capacity.max(entries.len()));
        let (mut buckets, mut len) = (vec![Bucket::<K, V, N>::default(); count], 0);
        for (key, value) in entries {
            let hash = Hashed::new(hasher, &key);
            let bucket = &mut buckets[bucket_index(hash.bits, count)];
            if let Some((at, (kept, _))) = bucket.find(hash.tag, &key) {
                bucket.replace(at, hash.tag, Entry::Owned((kept.clone(), value), copier));
            } else {
                bucket.push(hash.tag, Entry::Owned((key, value), copier));
                len += 1;
            }
        }
        Self {
            buckets: Directory::new(buckets),
            len: Arc::new(Length::new(len)),
        }
    }

    #[inline]
    pub(super) fn bucket(&self, hash: u32) -> &TVar<Bucket<K, V, N>> {
        &self.buckets[bucket_index(hash, self.buckets.len())]
    }

    /// One entry proves that there are some, and its bucket changes far less often than the length.
    pub(super) fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        for (index, bucket) in self.buckets.iter().enumerate() {
            if index == PAGE && self.len.committed() < self.buckets.len() / SPARSEST_SEARCHED {
                return Ok(self.len.get(tx)? == 0);
            }
            if !bucket.read_ref(tx)?.is_empty() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// One more page, if `len` entries crowd the table.
    pub(super) fn grown(
        &self,
        tx: &mut Transaction,
        hasher: &impl BuildHasher,
        len: usize,
    ) -> StmResult<Option<Resize<K, V, N>>> {
        let count = self.buckets.len();
        if count >= Self::buckets_for(len) {
            return Ok(None);
        }
        let split_bit = 1 << count.ilog2();
        let first = count - split_bit;
        let (mut moved, mut writes) = (Vec::with_capacity(PAGE), Vec::with_capacity(PAGE));
        for index in first..first + PAGE {
            let half_of =
                |key: &K| usize::from(Hashed::new(hasher, key).bits as usize & split_bit != 0);
            let [stay, go] = self.buckets[index].read_ref(tx)?.split(half_of);
            if !go.is_empty() {
                writes.push((index, stay));
            }
            moved.push(go);
        }
        let buckets = self.buckets.with_page(moved);
        Ok(Some(self.resize(buckets, writes)))
    }

    /// One page less, if `len` entries leave the table mostly empty and `capacity` allows it.
    pub(super) fn shrunk(
        &self,
        tx: &mut Transaction,
        len: usize,
        capacity: usize,
    ) -> StmResult<Option<Resize<K, V, N>>> {
        let count = self.buckets.len();
        if count <= Self::buckets_for(len.saturating_mul(4).max(capacity)) {
            return Ok(None);
        }
        let remaining = count - PAGE;
        let split_bit = 1 << remaining.ilog2();
        let mut writes = Vec::with_capacity(PAGE);
        for index in remaining..count {
            let moved = self.buckets[index].read_ref(tx)?;
            if !moved.is_empty() {
                let mut merged = self.buckets[index - split_bit].read(tx)?;
                merged.merge(moved);
                writes.push((index - split_bit, merged));
            }
        }
        let buckets = self.buckets.without_page();
        Ok(Some(self.resize(buckets, writes)))
    }

    fn resize(
        &self,
        buckets: Directory<Bucket<K, V, N>>,
        writes: Vec<(usize, Bucket<K, V, N>)>,
    ) -> Resize<K, V, N> {
        let len = Arc::clone(&self.len);
        let table = Self { buckets, len };
        Resize { table, writes }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, const N: usize> Resize<K, V, N> {
    pub(super) fn install(
        self,
        tx: &mut Transaction,
        root: &TVar<Option<Table<K, V, N>>>,
    ) -> StmResult<()> {
        for (index, bucket) in self.writes {
            self.table.buckets[index].write(tx, bucket)?;
        }
        root.write(tx, Some(self.table))
    }
}
