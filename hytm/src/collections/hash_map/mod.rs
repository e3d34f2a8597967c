//! The hash map's public face: construction and queries.

/// Evaluates `$body` on the map's store, and compiles it for that representation only.
macro_rules! with_store {
    ($map:expr, |$store:ident| $body:expr) => {{
        use $crate::collections::hash_map::{Shared, group::is_plain};
        match &*$map.shared {
            Shared::Plain($store) if const { is_plain::<K, V>() } => $body,
            Shared::Counted($store) if const { !is_plain::<K, V>() } => $body,
            _ => unreachable!("the types choose the representation"),
        }
    }};
}

mod bucket;
mod changes;
mod cloner;
mod directory;
mod group;
mod hashed;
mod store;
mod table;

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use self::group::{SLOTS, is_plain};
use self::store::Store;
use super::scan::collect;
use super::{Items, Scan};
use crate::internal::{label_whole, parts_of_new};
use crate::{Reader, StmResult};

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
    /// Buckets have room for the entries themselves.
    Plain(Store<K, V, S, SLOTS>),
    /// Buckets only point to entries.
    Counted(Store<K, V, S, 0>),
}

impl<K, V> THashMap<K, V>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Creates an empty map. It makes its buckets at the first insertion.
    #[track_caller]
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
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    /// Creates an empty map that hashes its keys with `hasher`.
    #[track_caller]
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

    #[track_caller]
    fn build(capacity: usize, hasher: S, entries: Vec<(K, V)>) -> Self {
        let _parts = parts_of_new("THashMap");
        let shared = if const { is_plain::<K, V>() } {
            Shared::Plain(Store::new(capacity, hasher, entries))
        } else {
            Shared::Counted(Store::new(capacity, hasher, entries))
        };
        Self {
            shared: Arc::new(shared),
        }
    }

    /// Names the map in the profiler's reports, as [`TVar::labelled`](crate::TVar::labelled) does.
    #[inline]
    #[must_use]
    pub fn labelled(self, label: impl fmt::Display) -> Self {
        with_store!(self, |store| label_whole(&store.root, label));
        self
    }

    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        with_store!(self, |store| &store.hasher)
    }

    /// The number of entries. Conflicts with every addition and removal of a key.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        with_store!(self, |store| store.len(tx))
    }

    /// Whether there are no entries.
    ///
    /// Unlike [`len`](Self::len), this reads buckets only until it finds an entry, so a map that
    /// has some conflicts with few of the keys that come and go.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        with_store!(self, |store| store.is_empty(tx))
    }

    /// A clone of the value for `key`.
    #[inline]
    pub fn get<Q>(&self, tx: &mut impl Reader, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
        V: Clone,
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

    /// Every entry, in no particular order. They are all read at once; [`scan`](Self::scan) reads
    /// them as it goes.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<(&'a K, &'a V)>> {
        with_store!(self, |store| collect(tx, store.walk()))
    }

    /// Every key, in no particular order.
    pub fn keys<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a K>> {
        Ok(self.iter(tx)?.project(|(key, _)| key))
    }

    /// Every value, in no particular order.
    pub fn values<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a V>> {
        Ok(self.iter(tx)?.project(|(_, value)| value))
    }

    /// The entries in no particular order, reading only the buckets that it gets to.
    pub fn scan<'a: 't, 't, R: Reader + 'a>(
        &'a self,
        tx: &'t mut R,
    ) -> Scan<'t, R, (&'a K, &'a V)> {
        with_store!(self, |store| Scan::new(tx, store.walk()))
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, S> THashMap<K, V, S> {
    /// For `Debug`.
    pub(super) fn for_each_committed(&self, visit: impl FnMut(&K, &V)) {
        with_store!(self, |store| store.for_each_committed(visit));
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
    V: Send + Sync + 'static,
    S: BuildHasher + Default,
{
    #[track_caller]
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K, V, S> FromIterator<(K, V)> for THashMap<K, V, S>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Default,
{
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        Self::build(0, S::default(), Vec::from_iter(entries))
    }
}

impl<K, V, const N: usize> From<[(K, V); N]> for THashMap<K, V>
where
    K: Clone + Eq + Hash + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    #[track_caller]
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}

impl<K, V, S> Debug for THashMap<K, V, S>
where
    K: Clone + Debug + Eq + Send + Sync + 'static,
    V: Debug + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut map = f.debug_map();
        self.for_each_committed(|key, value| _ = map.entry(key, value));
        map.finish()
    }
}
