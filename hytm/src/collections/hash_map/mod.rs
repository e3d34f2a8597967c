//! The hash map's public face.

mod bucket;
mod hashed;
mod store;
mod table;

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use self::bucket::{Entry, is_plain};
use self::store::Store;
use super::Items;
use crate::{Reader, StmResult, Transaction};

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

/// Which of the two is fixed by the types.
enum Shared<K, V, S> {
    /// Few and full buckets, so that their variables stay in the cache.
    Plain(Store<(K, V), S, 12>),
    /// Small buckets, since an update touches the count of every neighbour.
    Counted(Store<Arc<(K, V)>, S, 4>),
}

/// Evaluates `$body` on the map's store, and compiles it for that representation only.
macro_rules! with_store {
    ($map:expr, |$store:ident| $body:expr) => {
        match &*$map.shared {
            Shared::Plain($store) if const { is_plain::<K, V>() } => $body,
            Shared::Counted($store) if const { !is_plain::<K, V>() } => $body,
            _ => unreachable!("the types choose the representation"),
        }
    };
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

    fn build(capacity: usize, hasher: S, entries: Vec<(K, V)>) -> Self {
        let shared = if const { is_plain::<K, V>() } {
            Shared::Plain(Store::new(capacity, hasher, entries))
        } else {
            Shared::Counted(Store::new(capacity, hasher, entries))
        };
        Self {
            shared: Arc::new(shared),
        }
    }

    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        with_store!(self, |store| &store.hasher)
    }

    /// The number of entries. Conflicts with every addition and removal of a key.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        with_store!(self, |store| store.len.get(tx))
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
        with_store!(self, |store| Ok(store.find(tx, key)?.pair()))
    }

    /// Whether there is an entry for `key`.
    pub fn contains_key<Q>(&self, tx: &mut impl Reader, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.get_key_value(tx, key)?.is_some())
    }

    /// Sets the value for `key` and returns the previous one. A key already present is kept.
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        with_store!(self, |store| store.insert(tx, key, value))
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
            store.add(tx, &place, key, value.clone())?;
            Ok(value)
        })
    }

    /// Removes the entry for `key` and returns its value.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        with_store!(self, |store| store
            .remove(tx, key, |(_, value)| value.clone()))
    }

    /// Removes the entry for `key` and returns the stored key and its value.
    pub fn remove_entry<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<(K, V)>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let clone_both = |(key, value): (&K, &V)| (key.clone(), value.clone());
        with_store!(self, |store| store.remove(tx, key, clone_both))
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
    pub fn retain(&self, tx: &mut Transaction, keep: impl FnMut(&K, &V) -> bool) -> StmResult<()> {
        with_store!(self, |store| store.retain(tx, keep))
    }

    /// Removes every entry.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        with_store!(self, |store| {
            store.table.clear(tx)?;
            store.len.clear(tx)
        })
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
        with_store!(self, |store| store.pairs(tx).map(Items::new))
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
        with_store!(self, |store| {
            let place = store.find(tx, &key)?;
            let is_new = place.pair().is_none();
            if is_new {
                store.add(tx, &place, key, value)?;
            }
            Ok(is_new)
        })
    }

    /// The committed keys, for `Debug`.
    pub(super) fn committed_keys(&self) -> impl Iterator<Item = K> {
        let mut keys: Vec<K> = Vec::new();
        self.for_each_committed(|key, _| keys.push(key.clone()));
        keys.into_iter()
    }
}

impl<K, V, S> THashMap<K, V, S>
where
    K: Clone + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn for_each_committed(&self, mut visit: impl FnMut(&K, &V)) {
        with_store!(self, |store| for bucket in store.table.committed() {
            bucket
                .entries()
                .iter()
                .map(Entry::pair)
                .for_each(|(key, value)| visit(key, value));
        });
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
        Self::build(0, S::default(), Vec::from_iter(entries))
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
        let mut map = f.debug_map();
        self.for_each_committed(|key, value| _ = map.entry(key, value));
        map.finish()
    }
}
