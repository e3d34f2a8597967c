//! Linear hashing: the table grows and shrinks by one page of buckets at a time.
//!
//! With `n` buckets and `2^k <= n < 2^(k+1)`, the first `n - 2^k` buckets have been split on
//! bit `k` of the hash, and their other halves are the buckets from `2^k` on.

use std::mem;

use super::bucket::{Bucket, Entry, position};
use crate::collections::pages::{PAGE, Pages};
use crate::{Reader, StmResult, TVar, Transaction};

/// The table grows above this many entries a bucket, and shrinks below a quarter of it.
const LOAD: usize = 2;

/// Entries keep 32 bits of their hash. Past this size, buckets fill up instead.
const MAX_BUCKETS: usize = 1 << 31;

pub(super) struct Table<K, V> {
    buckets: TVar<Pages<Bucket<K, V>>>,
    min_buckets: usize,
}

fn buckets_for(entries: usize) -> usize {
    let buckets = entries.div_ceil(LOAD).clamp(1, MAX_BUCKETS);
    buckets.next_multiple_of(PAGE)
}

#[inline]
fn bucket_index(hash: u32, buckets: usize) -> usize {
    let split_bit = 1 << buckets.ilog2();
    let unsplit = hash as usize & (split_bit - 1);
    let is_split = unsplit < buckets - split_bit;
    // No branch: it would be mispredicted half the time.
    unsplit | (hash as usize & (split_bit * usize::from(is_split)))
}

impl<K, V> Table<K, V>
where
    K: Clone + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// A table that always has room for `capacity` entries, and how many distinct keys it holds.
    pub(super) fn new(capacity: usize, entries: Vec<(u32, K, V)>) -> (Self, usize) {
        let count = buckets_for(capacity.max(entries.len()));
        let mut buckets = vec![Bucket::<K, V>::new(); count];
        for (hash, key, value) in entries {
            let bucket = &mut buckets[bucket_index(hash, count)];
            match position(bucket, hash, &key) {
                Some(at) => bucket[at] = Entry::new(hash, bucket[at].pair().0.clone(), value),
                None => bucket.push(Entry::new(hash, key, value)),
            }
        }
        let len = buckets.iter().map(Bucket::len).sum();
        let table = Self {
            buckets: TVar::new(Pages::new(buckets)),
            min_buckets: buckets_for(capacity),
        };
        (table, len)
    }

    #[inline]
    pub(super) fn bucket<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        hash: u32,
    ) -> StmResult<&'a TVar<Bucket<K, V>>> {
        let buckets = self.buckets.read_ref(tx)?;
        Ok(&buckets[bucket_index(hash, buckets.len())])
    }

    pub(super) fn buckets<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
    ) -> StmResult<&'a Pages<Bucket<K, V>>> {
        self.buckets.read_ref(tx)
    }

    /// The committed entries, read one bucket at a time.
    pub(super) fn committed(&self) -> Vec<Entry<K, V>> {
        let buckets = self.buckets.read_atomic();
        buckets.iter().flat_map(TVar::read_atomic).collect()
    }

    pub(super) fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        let empty = vec![Bucket::new(); self.min_buckets];
        self.buckets.write(tx, Pages::new(empty))
    }

    /// Adds a page if `len` entries crowd the table.
    pub(super) fn grow(&self, tx: &mut Transaction, len: usize) -> StmResult<()> {
        let buckets = self.buckets.read_ref(tx)?;
        if buckets.len() >= buckets_for(len) {
            return Ok(());
        }
        let split_bit = 1 << buckets.len().ilog2();
        let first = buckets.len() - split_bit;
        let mut moved: Vec<Bucket<K, V>> = Vec::with_capacity(PAGE);
        let mut writes = Vec::with_capacity(PAGE);
        for index in first..first + PAGE {
            let entries = buckets[index].read_ref(tx)?.iter().cloned();
            let (stay, go): (Bucket<K, V>, Bucket<K, V>) =
                entries.partition(|entry| entry.hash() as usize & split_bit == 0);
            if !go.is_empty() {
                writes.push((index, stay));
            }
            moved.push(go);
        }
        let grown = buckets.with_page(|offset| mem::take(&mut moved[offset]));
        self.install(tx, grown, writes)
    }

    /// Removes a page if `len` entries leave the table mostly empty, and says whether it did.
    pub(super) fn shrink(&self, tx: &mut Transaction, len: usize) -> StmResult<bool> {
        let buckets = self.buckets.read_ref(tx)?;
        if buckets.len() <= buckets_for(len.saturating_mul(4)).max(self.min_buckets) {
            return Ok(false);
        }
        let remaining = buckets.len() - PAGE;
        let split_bit = 1 << remaining.ilog2();
        let mut writes = Vec::with_capacity(PAGE);
        for index in remaining..buckets.len() {
            let moved = buckets[index].read_ref(tx)?;
            if !moved.is_empty() {
                let mut merged = buckets[index - split_bit].read(tx)?;
                merged.extend(moved.iter().cloned());
                writes.push((index - split_bit, merged));
            }
        }
        self.install(tx, buckets.truncated(remaining / PAGE), writes)?;
        Ok(true)
    }

    /// Writes come after all cloning, so that a panic there cannot leave half a resize behind.
    fn install(
        &self,
        tx: &mut Transaction,
        buckets: Pages<Bucket<K, V>>,
        writes: Vec<(usize, Bucket<K, V>)>,
    ) -> StmResult<()> {
        for (index, bucket) in writes {
            buckets[index].write(tx, bucket)?;
        }
        self.buckets.write(tx, buckets)
    }
}
