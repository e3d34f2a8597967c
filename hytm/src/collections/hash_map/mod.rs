//! The hash map's operations.

mod bucket;
mod table;

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use self::bucket::{Bucket, Entry, position};
use self::table::Table;
use super::Items;
use super::length::Length;
use crate::{Reader, StmResult, TVar, Transaction};

const MAX_INITIAL_CAPACITY: usize = 1 << 26;

/// A hash map. Cloning it gives another handle to the same map.
///
/// Operations on different keys conflict only if the keys share a bucket, or if one of them
/// resizes the table, which happens 64 buckets at a time. The default hasher is std's, which
/// resists chosen keys.
///
/// ```
/// use hytm::collections::THashMap;
/// use hytm::{atomically, read_only};
///
/// let waiting: THashMap<String, u32> = THashMap::from([("build".to_owned(), 7)]);
/// let running = THashMap::new();
/// // No other transaction can find the job in both maps, or in neither.
/// atomically(|tx| match waiting.remove_entry(tx, "build")? {
///     Some((name, job)) => running.insert(tx, name, job),
///     None => Ok(None),
/// });
/// assert_eq!(read_only(|tx| running.get(tx, "build")), Some(7));
/// ```
pub struct THashMap<K, V, S = RandomState> {
    shared: Arc<Shared<K, V, S>>,
}

struct Shared<K, V, S> {
    table: Table<K, V>,
    hasher: S,
    len: Length,
}

/// The two things that a key's hash decides.
#[derive(Clone, Copy)]
struct Hashed {
    bits: u32,
    /// Measuring the load reads other threads' counters, so only one key in 16 does it.
    checks_load: bool,
}

impl Hashed {
    #[inline]
    fn new(hasher: &impl BuildHasher, key: impl Hash) -> Self {
        // The table uses the low bits, which a weak hasher may leave constant.
        let product = u128::from(hasher.hash_one(key)) * 0x9e37_79b9_7f4a_7c15;
        let mixed = (product >> 64) as u64 ^ product as u64;
        Self {
            bits: (mixed ^ (mixed >> 32)) as u32,
            checks_load: mixed >> 60 == 0,
        }
    }
}

/// Where a key is, or would go.
struct Place<'a, K, V> {
    hash: Hashed,
    var: &'a TVar<Bucket<K, V>>,
    bucket: &'a Bucket<K, V>,
    position: Option<usize>,
}

impl<'a, K, V> Place<'a, K, V> {
    fn pair(&self) -> Option<(&'a K, &'a V)> {
        self.position.map(|at| self.bucket[at].pair())
    }
}

impl<K, V> THashMap<K, V>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Creates an empty map.
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates an empty map with room for `capacity` entries. It never shrinks below that.
    ///
    /// # Panics
    ///
    /// If `capacity` is above 2<sup>26</sup>. A map can still grow past that by insertion.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S> THashMap<K, V, S>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Creates an empty map that hashes its keys with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// Combines [`with_capacity`](THashMap::with_capacity) and [`with_hasher`](Self::with_hasher).
    ///
    /// # Panics
    ///
    /// If `capacity` is above 2<sup>26</sup>.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        assert!(
            capacity <= MAX_INITIAL_CAPACITY,
            "an initial capacity of {capacity} is above the limit of {MAX_INITIAL_CAPACITY}"
        );
        Self::build(capacity, hasher, Vec::new())
    }

    fn build(capacity: usize, hasher: S, entries: Vec<(u32, K, V)>) -> Self {
        let (table, len) = Table::new(capacity, entries);
        let len = Length::new(len);
        Self {
            shared: Arc::new(Shared { table, hasher, len }),
        }
    }

    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        &self.shared.hasher
    }

    /// The number of entries. Conflicts with every addition and removal of a key.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.shared.len.get(tx)
    }

    /// Whether there are no entries. Conflicts as [`len`](Self::len) does.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        Ok(self.len(tx)? == 0)
    }

    /// A clone of the value for `key`.
    #[inline]
    pub fn get<Q>(&self, tx: &mut impl Reader, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.get_ref(tx, key)?.cloned())
    }

    /// The value for `key`, borrowed for the rest of the attempt.
    #[inline]
    pub fn get_ref<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.get_key_value(tx, key)?.map(|(_, value)| value))
    }

    /// The stored key and its value, borrowed for the rest of the attempt.
    #[inline]
    pub fn get_key_value<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Option<(&'a K, &'a V)>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.find(tx, key)?.pair())
    }

    /// Whether there is an entry for `key`.
    pub fn contains_key<Q>(&self, tx: &mut impl Reader, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.find(tx, key)?.position.is_some())
    }

    /// Sets the value for `key` and returns the previous one. A key already present is kept.
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        let place = self.find(tx, &key)?;
        let Some(at) = place.position else {
            self.add(tx, &place, key, value)?;
            return Ok(None);
        };
        let (key, previous) = place.bucket[at].pair();
        let previous = previous.clone();
        let mut bucket = place.bucket.clone();
        bucket[at] = Entry::new(place.hash.bits, key.clone(), value);
        place.var.write(tx, bucket)?;
        Ok(Some(previous))
    }

    /// A clone of the value for `key`, after inserting `default()` if there was none.
    pub fn get_or_insert_with(
        &self,
        tx: &mut Transaction,
        key: K,
        default: impl FnOnce() -> V,
    ) -> StmResult<V> {
        let place = self.find(tx, &key)?;
        if let Some((_, value)) = place.pair() {
            return Ok(value.clone());
        }
        let value = default();
        self.add(tx, &place, key, value.clone())?;
        Ok(value)
    }

    /// Removes the entry for `key` and returns its value.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.remove_with(tx, key, |(_, value)| value.clone())
    }

    /// Removes the entry for `key` and returns the stored key and its value.
    pub fn remove_entry<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<(K, V)>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.remove_with(tx, key, |(key, value)| (key.clone(), value.clone()))
    }

    /// Inserts each of `entries`.
    pub fn extend(
        &self,
        tx: &mut Transaction,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> StmResult<()> {
        let mut entries = entries.into_iter();
        entries.try_for_each(|(key, value)| self.insert(tx, key, value).map(drop))
    }

    /// Removes the entries for which `keep` is false.
    pub fn retain(
        &self,
        tx: &mut Transaction,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> StmResult<()> {
        let Shared { table, len, .. } = &*self.shared;
        let mut remaining = 0;
        for var in table.buckets(tx)?.iter() {
            let bucket = var.read_ref(tx)?;
            let wanted = bucket.iter().filter(|entry| {
                let (key, value) = entry.pair();
                keep(key, value)
            });
            let kept: Bucket<K, V> = wanted.cloned().collect();
            remaining += kept.len();
            if kept.len() < bucket.len() {
                len.add(tx, kept.len() as isize - bucket.len() as isize)?;
                var.write(tx, kept)?;
            }
        }
        while table.shrink(tx, remaining)? {}
        Ok(())
    }

    /// Removes every entry.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.shared.table.clear(tx)?;
        self.shared.len.clear(tx)
    }

    /// Removes every entry and returns them, in no particular order.
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<(K, V)>> {
        let entries = self.iter(tx)?;
        let entries = entries.map(|(k, v)| (k.clone(), v.clone())).collect();
        self.clear(tx)?;
        Ok(entries)
    }

    /// Every entry, in no particular order.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<(&'a K, &'a V)>> {
        let mut entries = Vec::new();
        for bucket in self.shared.table.buckets(tx)?.iter() {
            entries.extend(bucket.read_ref(tx)?.iter().map(Entry::pair));
        }
        Ok(Items::new(entries))
    }

    /// Every key, in no particular order.
    pub fn keys<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a K>> {
        Ok(self.iter(tx)?.project(|(key, _)| key))
    }

    /// Every value, in no particular order.
    pub fn values<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a V>> {
        Ok(self.iter(tx)?.project(|(_, value)| value))
    }

    /// Adds `key` unless it is present, in which case nothing is written.
    pub(super) fn insert_new(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<bool> {
        let place = self.find(tx, &key)?;
        if place.position.is_none() {
            self.add(tx, &place, key, value)?;
        }
        Ok(place.position.is_none())
    }

    /// The committed keys, for `Debug`.
    pub(super) fn committed_keys(&self) -> impl Iterator<Item = K> {
        let entries = self.shared.table.committed().into_iter();
        entries.map(|entry| entry.pair().0.clone())
    }

    #[inline]
    fn find<'a, Q>(&'a self, tx: &mut (impl Reader + 'a), key: &Q) -> StmResult<Place<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let hash = Hashed::new(&self.shared.hasher, key);
        let var = self.shared.table.bucket(tx, hash.bits)?;
        let bucket = var.read_ref(tx)?;
        Ok(Place {
            hash,
            var,
            bucket,
            position: position(bucket, hash.bits, key),
        })
    }

    fn add(&self, tx: &mut Transaction, place: &Place<K, V>, key: K, value: V) -> StmResult<()> {
        let Shared { table, len, .. } = &*self.shared;
        let mut bucket = place.bucket.clone();
        bucket.push(Entry::new(place.hash.bits, key, value));
        place.var.write(tx, bucket)?;
        len.add(tx, 1)?;
        if place.hash.checks_load {
            let entries = len.estimate(tx)?;
            table.grow(tx, entries)?;
        }
        Ok(())
    }

    fn remove_with<Q, R>(
        &self,
        tx: &mut Transaction,
        key: &Q,
        result: impl FnOnce((&K, &V)) -> R,
    ) -> StmResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let Shared { table, len, .. } = &*self.shared;
        let place = self.find(tx, key)?;
        let Some(at) = place.position else {
            return Ok(None);
        };
        let removed = result(place.bucket[at].pair());
        let others = place.bucket[..at].iter().chain(&place.bucket[at + 1..]);
        place.var.write(tx, others.cloned().collect())?;
        len.add(tx, -1)?;
        if place.hash.checks_load {
            let entries = len.estimate(tx)?;
            table.shrink(tx, entries)?;
        }
        Ok(Some(removed))
    }
}

impl<K, V, S> Clone for THashMap<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            shared: self.shared.clone(),
        }
    }
}

impl<K, V, S> Default for THashMap<K, V, S>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Default,
{
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K, V, S> FromIterator<(K, V)> for THashMap<K, V, S>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Default,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let hasher = S::default();
        let hashed = |(key, value)| (Hashed::new(&hasher, &key).bits, key, value);
        let entries = entries.into_iter().map(hashed).collect();
        Self::build(0, hasher, entries)
    }
}

impl<K, V, const N: usize> From<[(K, V); N]> for THashMap<K, V>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn from(entries: [(K, V); N]) -> Self {
        entries.into_iter().collect()
    }
}

impl<K, V, S> Debug for THashMap<K, V, S>
where
    K: Clone + Debug + Eq + Send + Sync + 'static,
    V: Clone + Debug + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let entries = self.shared.table.committed();
        f.debug_map()
            .entries(entries.iter().map(Entry::pair))
            .finish()
    }
}
