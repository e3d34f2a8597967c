//! Finding, adding and removing entries of one representation.

use std::borrow::Borrow;
use std::mem;

use super::branch::{Branch, Child, root_of};
use super::keys::{Keys, SLOTS};
use super::leaf::{Leaf, MIN_ENTRIES};
use super::path::Path;
use super::row::Row;
use super::values::{Held, spares, variable};
use crate::collections::length::Length;
use crate::internal::parts_beside;
use crate::{Reader, StmResult, TVar, Transaction};

/// A B+ tree. The root has no child until there is an entry, and again after a `clear`. A leaf
/// that has no sibling may hold any number of entries, down to none.
pub(super) struct Tree<K, S, V> {
    pub(super) root: TVar<Branch<K, Leaf<S, V>>>,
    pub(super) len: Length,
}

/// Where a key is, or would go. It is good until the map is next written.
pub(super) struct Place<'a, K, S, V> {
    tree: &'a Tree<K, S, V>,
    home: Option<Home<'a, S, V>>,
    rank: Result<usize, usize>,
}

struct Home<'a, S, V> {
    var: &'a TVar<Leaf<S, V>>,
    leaf: &'a Leaf<S, V>,
    has_sibling: bool,
    is_first: bool,
}

/// One of the two ends of the key order.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    First,
    Last,
}

impl<K, S, V> Tree<K, S, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    S: Keys<Key = K>,
    V: Send + Sync + 'static,
{
    /// `entries` are in strictly rising order.
    #[track_caller]
    pub(super) fn new(entries: impl ExactSizeIterator<Item = (K, V)>) -> Self {
        Self {
            len: Length::new(entries.len()),
            root: TVar::new(root_of(entries)),
        }
    }

    pub(super) fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        Ok(match &self.root.read_ref(tx)?.links[..] {
            [] => true,
            [Child::Leaf(only)] => only.read_ref(tx)?.len() == 0,
            _ => false,
        })
    }

    pub(super) fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        if self.is_empty(tx)? {
            return Ok(());
        }
        self.root.write(tx, Row::with_capacity(0))?;
        self.len.clear(tx)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find<'a, Q>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        key: &Q,
    ) -> StmResult<Place<'a, K, S, V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.descend(tx, |branch| branch.child_for(key), |leaf| leaf.search(key))
    }

    pub(super) fn find_end<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        end: End,
    ) -> StmResult<Place<'a, K, S, V>> {
        let pick = |last| if end == End::First { 0 } else { last };
        let rank = |leaf: &Leaf<S, V>| leaf.len().checked_sub(1).map(pick).ok_or(0);
        self.descend(tx, |branch| pick(branch.keys.len()), rank)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn descend<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        child: impl Fn(&Branch<K, Leaf<S, V>>) -> usize,
        rank: impl FnOnce(&Leaf<S, V>) -> Result<usize, usize>,
    ) -> StmResult<Place<'a, K, S, V>> {
        let (mut var, mut is_first) = (&self.root, true);
        let home = loop {
            let branch = var.read_ref(tx)?;
            let taken = child(branch);
            is_first &= taken == 0;
            match branch.links.get(taken) {
                Some(Child::Branch(below)) => var = below,
                Some(Child::Leaf(var)) => {
                    break Some(Home {
                        var,
                        leaf: var.read_ref(tx)?,
                        has_sibling: branch.links.len() > 1,
                        is_first,
                    });
                }
                None => break None,
            }
        };
        Ok(Place {
            tree: self,
            rank: home.as_ref().map_or(Err(0), |home| rank(home.leaf)),
            home,
        })
    }

    #[cold]
    fn start(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<()> {
        let _parts = parts_beside(&self.root);
        self.root.write(tx, root_of([(key, value)].into_iter()))
    }

    #[cold]
    fn split(
        &self,
        tx: &mut Transaction,
        full: &Leaf<S, V>,
        rank: usize,
        (key, value): (K, V),
    ) -> StmResult<()> {
        let _parts = parts_beside(&self.root);
        let mut path = Path::find(tx, &self.root, &key)?;
        // Both halves are likely to grow, and their handles are being copied anyway.
        const WIDTH: usize = SLOTS * 3 / 4;
        let mut spares = spares(&value, 2 * WIDTH - (SLOTS + 1));
        let mut entries = full.unpack();
        entries.keys.insert(rank, key);
        entries.links.insert(rank, variable(value));
        path.rebalance(tx, entries, |len| spares.drain(..WIDTH - len).collect())?;
        path.finish(tx)
    }

    /// Stores `rest`, the leaf of `removed` without it, where that involves the branches.
    #[cold]
    fn shrink(
        &self,
        tx: &mut Transaction,
        var: &TVar<Leaf<S, V>>,
        rest: Leaf<S, V>,
        removed: &K,
        relabels: bool,
    ) -> StmResult<()> {
        let _parts = parts_beside(&self.root);
        let mut path = Path::find(tx, &self.root, removed)?;
        if relabels {
            path.relabel(rest.entry(0).0.clone());
        }
        if rest.len() < MIN_ENTRIES {
            path.rebalance(tx, rest.unpack(), |_| Vec::new())?;
        } else {
            path.store(var, rest);
        }
        path.finish(tx)
    }
}

impl<'a, K, S, V> Place<'a, K, S, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    S: Keys<Key = K>,
    V: Send + Sync + 'static,
{
    #[inline]
    pub(super) fn entry(&self) -> Option<(&'a K, Held<'a, V>)> {
        Some(self.home.as_ref()?.leaf.entry(self.rank.ok()?))
    }

    /// Adds a key that was not found.
    #[inline]
    pub(super) fn add(self, tx: &mut Transaction, key: K, value: V) -> StmResult<()> {
        let (Ok(rank) | Err(rank)) = self.rank;
        match self.home {
            None => self.tree.start(tx, key, value)?,
            Some(Home { leaf, .. }) if leaf.len() == SLOTS => {
                self.tree.split(tx, leaf, rank, (key, value))?;
            }
            Some(Home { var, leaf, .. }) => match leaf.spare() {
                Some(spare) => {
                    var.write(tx, leaf.with(rank, key))?;
                    spare.write(tx, value)?;
                }
                None => {
                    let _parts = parts_beside(&self.tree.root);
                    var.write(tx, leaf.grown_with(rank, key, value))?;
                }
            },
        }
        self.tree.len.add(tx, 1)
    }

    /// Removes the entry if it was found, and gives `result` its key and a clone of its value.
    #[inline]
    pub(super) fn take<R>(
        self,
        tx: &mut Transaction,
        result: impl FnOnce(&K, V) -> R,
    ) -> StmResult<Option<R>>
    where
        V: Clone,
    {
        let Some((key, value)) = self.entry() else {
            return Ok(None);
        };
        let taken = result(key, value.read(tx)?);
        self.remove(tx).map(|()| Some(taken))
    }

    /// Removes the key if it was found.
    #[inline]
    pub(super) fn remove(self, tx: &mut Transaction) -> StmResult<()> {
        let (Some(home), Ok(rank)) = (self.home, self.rank) else {
            return Ok(());
        };
        let ((key, value), rest) = (home.leaf.entry(rank), home.leaf.without(rank));
        // A leaf's least key has a clone in a branch. A stale one still separates correctly, so
        // it is worth a write only if it would keep something alive.
        let relabels = mem::needs_drop::<K>() && rank == 0 && !home.is_first;
        if relabels || rest.len() < MIN_ENTRIES && home.has_sibling {
            self.tree.shrink(tx, home.var, rest, key, relabels)?;
        } else {
            home.var.write(tx, rest)?;
        }
        value.vacate(tx)?;
        self.tree.len.add(tx, -1)
    }
}
