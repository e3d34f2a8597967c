//! The nodes above the leaves.
//!
//! Branches are wide, since they are copied only when a child splits or joins. They have a type
//! of their own so that leaves can be small.

use std::borrow::Borrow;
use std::mem;

use super::keys::{Keys, SLOTS};
use super::leaf::Leaf;
use super::row::Row;
use super::search::{compares_cheaply, count_before};
use super::values::variable;
use crate::TVar;

/// `keys[i]` is above everything in child `i`, and at most the least key in child `i + 1`. It is
/// exactly that key if keys need dropping. Only the root has fewer than [`min_children`].
pub(super) type Branch<K, L> = Row<K, Child<K, L>>;

/// The children of one branch are all of one kind.
pub(super) enum Child<K, L> {
    Leaf(TVar<L>),
    Branch(TVar<Branch<K, L>>),
}

const WIDEST: usize = 48;

/// Fewer for keys that own something, as a copy clones them all.
pub(super) const fn max_children<K>() -> usize {
    if mem::needs_drop::<K>() { 16 } else { WIDEST }
}

pub(super) const fn min_children<K>() -> usize {
    max_children::<K>() / 4
}

impl<K, L> Branch<K, L> {
    /// The index of the child that may hold `key`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn child_for<Q>(&self, key: &Q) -> usize
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let (keys, is_before) = (&self.keys[..], |separator: &K| separator.borrow() <= key);
        if compares_cheaply::<K>() && keys.len() > 3 {
            return count_before::<{ WIDEST - 1 }>(keys.len(), |at| is_before(&keys[at]));
        }
        keys.partition_point(is_before)
    }
}

impl<K: Send + Sync + 'static, L: Send + Sync + 'static> Child<K, L> {
    pub(super) fn leaf(leaf: L) -> Self {
        Self::Leaf(TVar::new(leaf))
    }

    pub(super) fn branch(branch: Branch<K, L>) -> Self {
        Self::Branch(TVar::new(branch))
    }

    pub(super) fn as_leaf(&self) -> &TVar<L> {
        match self {
            Self::Leaf(var) => var,
            Self::Branch(_) => unreachable!("all leaves are at the same depth"),
        }
    }

    pub(super) fn as_branch(&self) -> &TVar<Branch<K, L>> {
        match self {
            Self::Branch(var) => var,
            Self::Leaf(_) => unreachable!("all leaves are at the same depth"),
        }
    }
}

impl<K, L> Clone for Child<K, L> {
    fn clone(&self) -> Self {
        match self {
            Self::Leaf(var) => Self::Leaf(var.clone()),
            Self::Branch(var) => Self::Branch(var.clone()),
        }
    }
}

/// The root of a tree of `entries`, which are in strictly rising order. Nodes are three quarters
/// full, to leave room for insertions.
pub(super) fn root_of<S: Keys, V: Send + Sync + 'static>(
    entries: impl ExactSizeIterator<Item = (S::Key, V)>,
) -> Branch<S::Key, Leaf<S, V>> {
    let entries = entries.map(|(key, value)| (key, variable(value)));
    let mut level: Vec<_> = Row::deal(entries, SLOTS * 3 / 4)
        .map(|row| (row.keys[0].clone(), Child::leaf(Leaf::pack(row))))
        .collect();
    loop {
        let rows = Row::deal(level.into_iter(), max_children::<S::Key>() * 3 / 4);
        let mut branches = rows.map(|mut row| (row.keys.remove(0), row));
        if branches.len() <= 1 {
            return (branches.next()).map_or(Row::with_capacity(0), |(_, root)| root);
        }
        level = (branches.map(|(least, row)| (least, Child::branch(row)))).collect();
    }
}
