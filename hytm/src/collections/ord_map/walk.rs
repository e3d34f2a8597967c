//! Visiting the entries within a range, in a transaction or outside one.

use std::borrow::Borrow;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{Range, RangeBounds};
use std::{ptr, slice};

use smallvec::SmallVec;

use super::branch::{Branch, Child};
use super::keys::Keys;
use super::leaf::Leaf;
use super::tree::{End, Tree};
use super::values::Held;
use crate::internal::with_committed;
use crate::{Reader, StmResult, TVar};

/// The part of the tree that is yet to be visited.
struct Pending<'a, K, S, V> {
    root: Option<&'a TVar<Branch<K, Leaf<S, V>>>>,
    /// For each level, the children after the one being visited.
    children: SmallVec<[Children<'a, K, Leaf<S, V>>; 4]>,
    leaf: Option<(&'a Leaf<S, V>, Range<usize>)>,
}

type Children<'a, K, L> = slice::Iter<'a, Child<K, L>>;

impl End {
    #[inline]
    fn take_from<I: DoubleEndedIterator>(self, items: &mut I) -> Option<I::Item> {
        match self {
            Self::First => items.next(),
            Self::Last => items.next_back(),
        }
    }
}

impl<K, S, V> Tree<K, S, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    S: Keys<Key = K>,
    V: Send + Sync + 'static,
{
    /// A function that gives the next entry of `range` on each call, going inward from one end.
    /// It reads a node when it gets there, and reads no value.
    #[track_caller]
    pub(super) fn walk<'a, R: Reader + 'a, Q>(
        &'a self,
        range: impl RangeBounds<Q>,
        from: End,
    ) -> impl FnMut(&mut R) -> StmResult<Option<(&'a K, Held<'a, V>)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        if let (Included(start) | Excluded(start), Included(end) | Excluded(end)) =
            (range.start_bound(), range.end_bound())
        {
            assert!(start <= end, "the range starts after its end");
        }
        let mut pending = Pending {
            root: Some(&self.root),
            children: SmallVec::new(),
            leaf: None,
        };
        move |tx| loop {
            if let Some((leaf, ranks)) = &mut pending.leaf {
                if let Some(rank) = from.take_from(ranks) {
                    return Ok(Some(leaf.entry(rank)));
                }
            }
            let branch = match pending.children.last_mut().map(|it| from.take_from(it)) {
                Some(Some(Child::Branch(var))) => var,
                Some(Some(Child::Leaf(var))) => {
                    let leaf = var.read_ref(tx)?;
                    pending.leaf = Some((leaf, ranks_in(leaf, &range)));
                    continue;
                }
                Some(None) => {
                    pending.children.pop();
                    continue;
                }
                None => match pending.root.take() {
                    Some(root) => root,
                    None => return Ok(None),
                },
            };
            (pending.children).push(children_in(branch.read_ref(tx)?, &range));
        }
    }

    /// Visits the committed entries in key order, reading one at a time.
    pub(super) fn for_each_committed(&self, mut visit: impl FnMut(&K, &V)) {
        let children = |branch: &Branch<K, Leaf<S, V>>| branch.links.clone().into_iter().rev();
        let mut pending = Vec::from_iter(with_committed(&self.root, children));
        while let Some(child) = pending.pop() {
            match child {
                Child::Branch(var) => pending.extend(with_committed(&var, children)),
                Child::Leaf(var) => {
                    for key in with_committed(&var, Leaf::unpack).keys {
                        while !visit_committed(&var, &key, &mut visit) {}
                    }
                }
            }
        }
    }
}

/// Visits `key` if it is still in the leaf. Returns false, having done nothing, if the leaf
/// changed meanwhile, as the key's variable may then have passed to another key.
fn visit_committed<S: Keys<Key: Ord>, V: Send + Sync + 'static>(
    var: &TVar<Leaf<S, V>>,
    key: &S::Key,
    visit: impl FnOnce(&S::Key, &V),
) -> bool {
    with_committed(var, |leaf| {
        let Ok(rank) = leaf.search(key) else {
            return true;
        };
        leaf.entry(rank).1.with_committed(|value| {
            // No other leaf can get the address of one that is borrowed.
            let value = value.filter(|_| with_committed(var, |now| ptr::eq(now, leaf)));
            value.map(|value| visit(key, value)).is_some()
        })
    })
}

fn children_in<'a, K: Borrow<Q>, L, Q: Ord + ?Sized>(
    branch: &'a Branch<K, L>,
    range: &impl RangeBounds<Q>,
) -> Children<'a, K, L> {
    let first = match range.start_bound() {
        Unbounded => 0,
        Included(start) | Excluded(start) => branch.child_for(start),
    };
    let last = match range.end_bound() {
        Unbounded => branch.keys.len(),
        Included(end) => branch.child_for(end),
        Excluded(end) => branch.keys.partition_point(|key| key.borrow() < end),
    };
    branch.links.get(first..=last).unwrap_or_default().iter()
}

fn ranks_in<S: Keys<Key: Borrow<Q>>, V: Send + Sync + 'static, Q: Ord + ?Sized>(
    leaf: &Leaf<S, V>,
    range: &impl RangeBounds<Q>,
) -> Range<usize> {
    let before = |key| leaf.search(key).unwrap_or_else(|rank| rank);
    let after = |key| leaf.search(key).map_or_else(|rank| rank, |rank| rank + 1);
    let start = match range.start_bound() {
        Unbounded => 0,
        Included(start) => before(start),
        Excluded(start) => after(start),
    };
    match range.end_bound() {
        Unbounded => start..leaf.len(),
        Included(end) => start..after(end),
        Excluded(end) => start..before(end),
    }
}
