//! The ordered map's operations.

mod node;
mod path;
mod scan;

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt::{self, Debug};
use std::ops::RangeBounds;
use std::sync::Arc;

use self::node::{Links, Node};
use self::path::Path;
use self::scan::{Wanted, scan};
use super::Items;
use super::length::Length;
use crate::{Reader, StmResult, TVar, Transaction};

/// A map ordered by key. Cloning it gives another handle to the same map.
///
/// It is a B+ tree with a variable for each value. Replacing a value conflicts only with users
/// of that key. Adding or removing a key also conflicts with users of its nearest neighbours,
/// and now and then, when nodes split or join, with a wider range.
///
/// ```
/// use hytm::collections::TOrdMap;
/// use hytm::{atomically, read_only};
///
/// let offers = TOrdMap::from([(101, "ash"), (99, "birch"), (105, "cedar")]);
/// let affordable: Vec<_> =
///     read_only(|tx| Ok(offers.range(tx, ..=101)?.map(|(_, wood)| *wood).collect()));
/// assert_eq!(affordable, ["birch", "ash"]);
/// assert_eq!(atomically(|tx| offers.pop_first(tx)), Some((99, "birch")));
/// ```
pub struct TOrdMap<K, V> {
    root: TVar<Node<K, V>>,
    len: Arc<Length>,
}

/// The child of a branch that may hold `key`.
fn child_for<K: Borrow<Q>, Q: Ord + ?Sized>(separators: &[K], key: &Q) -> usize {
    separators.partition_point(|separator| separator.borrow() <= key)
}

fn position<K: Borrow<Q>, Q: Ord + ?Sized>(keys: &[K], key: &Q) -> Result<usize, usize> {
    keys.binary_search_by(|candidate| candidate.borrow().cmp(key))
}

impl<K, V> TOrdMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Creates an empty map.
    pub fn new() -> Self {
        BTreeMap::new().into()
    }

    /// The number of entries. Conflicts with every addition and removal of a key.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.len.get(tx)
    }

    /// Whether there are no entries. Unlike [`len`](Self::len), this reads only the root.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        Ok(self.root.read_ref(tx)?.keys.is_empty())
    }

    /// A clone of the value for `key`.
    #[inline]
    pub fn get<Q>(&self, tx: &mut impl Reader, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let found = self.find(tx, key)?;
        found.map(|(_, value)| value.read(tx)).transpose()
    }

    /// The value for `key`, borrowed for the rest of the attempt.
    pub fn get_ref<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.get_key_value(tx, key)?.map(|(_, value)| value))
    }

    /// The stored key and its value, borrowed for the rest of the attempt.
    pub fn get_key_value<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Option<(&'a K, &'a V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let found = self.find(tx, key)?;
        let entry = found.map(|(key, value)| Ok((key, value.read_ref(tx)?)));
        entry.transpose()
    }

    /// Whether there is an entry for `key`. Does not conflict with replacing its value.
    pub fn contains_key<Q>(&self, tx: &mut impl Reader, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.find(tx, key)?.is_some())
    }

    /// Sets the value for `key` and returns the previous one. A key already present is kept.
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        let mut path = Path::find(tx, &self.root, |keys| child_for(keys, &key))?;
        match position(path.keys, &key) {
            Ok(at) => path.values[at].replace(tx, value).map(Some),
            Err(at) => {
                path.insert(tx, at, key, value)?;
                self.len.add(tx, 1)?;
                Ok(None)
            }
        }
    }

    /// A clone of the value for `key`, after inserting `default()` if there was none.
    pub fn get_or_insert_with(
        &self,
        tx: &mut Transaction,
        key: K,
        default: impl FnOnce() -> V,
    ) -> StmResult<V> {
        if let Some(value) = self.get(tx, &key)? {
            return Ok(value);
        }
        let value = default();
        self.insert(tx, key, value.clone())?;
        Ok(value)
    }

    /// Removes the entry for `key` and returns its value.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.remove_entry(tx, key)?.map(|(_, value)| value))
    }

    /// Removes the entry for `key` and returns the stored key and its value.
    pub fn remove_entry<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<(K, V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let child = |keys: &[K]| child_for(keys, key);
        self.take(tx, child, |keys| position(keys, key).ok())
    }

    /// Removes and returns the entry with the least key.
    pub fn pop_first(&self, tx: &mut Transaction) -> StmResult<Option<(K, V)>> {
        self.take(tx, |_| 0, |keys| (!keys.is_empty()).then_some(0))
    }

    /// Removes and returns the entry with the greatest key.
    pub fn pop_last(&self, tx: &mut Transaction) -> StmResult<Option<(K, V)>> {
        self.take(tx, <[K]>::len, |keys| keys.len().checked_sub(1))
    }

    /// The entry with the least key.
    pub fn first_key_value<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
    ) -> StmResult<Option<(&'a K, &'a V)>> {
        self.first_in::<K>(tx, ..)
    }

    /// The entry with the greatest key.
    pub fn last_key_value<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
    ) -> StmResult<Option<(&'a K, &'a V)>> {
        self.last_in::<K>(tx, ..)
    }

    /// The entry with the least key in `range`, without reading the rest of the range.
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn first_in<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        range: impl RangeBounds<Q>,
    ) -> StmResult<Option<(&'a K, &'a V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.entries(tx, range, Wanted::First)?.next())
    }

    /// The entry with the greatest key in `range`, without reading the rest of the range.
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn last_in<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        range: impl RangeBounds<Q>,
    ) -> StmResult<Option<(&'a K, &'a V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.entries(tx, range, Wanted::Last)?.next())
    }

    /// The entries in `range`, in key order.
    ///
    /// The whole range is read at once. To read only a few entries, step through it with
    /// [`first_in`](Self::first_in) or [`last_in`](Self::last_in).
    ///
    /// # Panics
    ///
    /// If the range starts after its end.
    #[track_caller]
    pub fn range<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        range: impl RangeBounds<Q>,
    ) -> StmResult<Items<(&'a K, &'a V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.entries(tx, range, Wanted::All)
    }

    /// Every entry, in key order.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<(&'a K, &'a V)>> {
        self.range::<K>(tx, ..)
    }

    /// Every key, in order. Does not conflict with replacing values.
    pub fn keys<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a K>> {
        let found = scan::<K, V, K>(tx, &self.root, .., Wanted::All)?;
        Ok(Items::new(found).project(|(key, _)| key))
    }

    /// Every value, in key order.
    pub fn values<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a V>> {
        Ok(self.iter(tx)?.project(|(_, value)| value))
    }

    /// Inserts each of `entries`.
    pub fn extend(
        &self,
        tx: &mut Transaction,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> StmResult<()> {
        for (key, value) in entries {
            self.insert(tx, key, value)?;
        }
        Ok(())
    }

    /// Removes the entries for which `keep` is false, visiting them in key order.
    pub fn retain(
        &self,
        tx: &mut Transaction,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> StmResult<()> {
        for (key, value) in self.iter(tx)? {
            if !keep(key, value) {
                self.remove(tx, key)?;
            }
        }
        Ok(())
    }

    /// Removes every entry.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.root.write(tx, Node::empty())?;
        self.len.clear(tx)
    }

    /// The committed entries in key order, read one variable at a time.
    pub(super) fn committed(&self) -> Vec<(K, V)> {
        let (mut entries, mut pending) = (Vec::new(), vec![self.root.clone()]);
        while let Some(Node { keys, links }) = pending.pop().map(|node| node.read_atomic()) {
            match links {
                Links::Children(children) => pending.extend(children.into_iter().rev()),
                Links::Values(values) => {
                    entries.extend(keys.into_iter().zip(values.iter().map(TVar::read_atomic)));
                }
            }
        }
        entries
    }

    #[inline]
    fn find<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Option<(&'a K, &'a TVar<V>)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut node = &self.root;
        loop {
            let Node { keys, links } = node.read_ref(tx)?;
            match links {
                Links::Children(children) => node = &children[child_for(keys, key)],
                Links::Values(values) => {
                    return Ok(position(keys, key).ok().map(|at| (&keys[at], &values[at])));
                }
            }
        }
    }

    #[track_caller]
    fn entries<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        range: impl RangeBounds<Q>,
        wanted: Wanted,
    ) -> StmResult<Items<(&'a K, &'a V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let found = scan(tx, &self.root, range, wanted)?.into_iter();
        let entries = found.map(|(key, value)| Ok((key, value.read_ref(tx)?)));
        entries.collect::<StmResult<_>>().map(Items::new)
    }

    /// Removes the entry reached by picking a `child` of each branch and an `entry` of the leaf.
    fn take(
        &self,
        tx: &mut Transaction,
        child: impl Fn(&[K]) -> usize,
        entry: impl FnOnce(&[K]) -> Option<usize>,
    ) -> StmResult<Option<(K, V)>> {
        let mut path = Path::find(tx, &self.root, child)?;
        let Some(at) = entry(path.keys) else {
            return Ok(None);
        };
        let removed = (path.keys[at].clone(), path.values[at].read(tx)?);
        path.remove(tx, at)?;
        self.len.add(tx, -1)?;
        Ok(Some(removed))
    }
}

impl<K, V> Clone for TOrdMap<K, V> {
    fn clone(&self) -> Self {
        Self {
            root: self.root.clone(),
            len: self.len.clone(),
        }
    }
}

impl<K, V> Default for TOrdMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> From<BTreeMap<K, V>> for TOrdMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn from(entries: BTreeMap<K, V>) -> Self {
        Self {
            len: Arc::new(Length::new(entries.len())),
            root: TVar::new(Node::from_sorted(entries.into_iter())),
        }
    }
}

impl<K, V> FromIterator<(K, V)> for TOrdMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        BTreeMap::from_iter(entries).into()
    }
}

impl<K, V, const N: usize> From<[(K, V); N]> for TOrdMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn from(entries: [(K, V); N]) -> Self {
        BTreeMap::from(entries).into()
    }
}

impl<K, V> Debug for TOrdMap<K, V>
where
    K: Clone + Debug + Ord + Send + Sync + 'static,
    V: Clone + Debug + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_map().entries(self.committed()).finish()
    }
}
