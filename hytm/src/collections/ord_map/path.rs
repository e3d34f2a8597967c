//! Changing a leaf, and rebalancing the branches above it.

use std::mem;

use smallvec::SmallVec;

use super::node::{Links, Node, Row};
use crate::{StmResult, TVar, Transaction};

/// The way from the root to a leaf.
pub(super) struct Path<'a, K, V> {
    branches: SmallVec<[Step<'a, K, V>; 8]>,
    leaf: &'a TVar<Node<K, V>>,
    pub(super) keys: &'a [K],
    pub(super) values: &'a [TVar<V>],
}

struct Step<'a, K, V> {
    var: &'a TVar<Node<K, V>>,
    keys: &'a [K],
    children: &'a [TVar<Node<K, V>>],
    taken: usize,
}

/// A new key for the separator to the left of the path in `branches[depth]`.
struct Relabel<K> {
    depth: usize,
    key: K,
}

impl<'a, K: Clone + Send + Sync + 'static, V: Send + Sync + 'static> Path<'a, K, V> {
    /// Descends from `root`, letting `choose` pick a child by the keys of each branch.
    #[inline]
    pub(super) fn find<'tx: 'a>(
        tx: &mut Transaction<'tx>,
        root: &'a TVar<Node<K, V>>,
        choose: impl Fn(&[K]) -> usize,
    ) -> StmResult<Self> {
        let (mut var, mut branches) = (root, SmallVec::new());
        loop {
            let Node { keys, links } = var.read_ref(tx)?;
            match links {
                Links::Children(children) => {
                    let taken = choose(keys);
                    branches.push(Step {
                        var,
                        keys,
                        children,
                        taken,
                    });
                    var = &children[taken];
                }
                Links::Values(values) => {
                    return Ok(Self {
                        branches,
                        leaf: var,
                        keys,
                        values,
                    });
                }
            }
        }
    }

    pub(super) fn insert(
        &mut self,
        tx: &mut Transaction,
        at: usize,
        key: K,
        value: V,
    ) -> StmResult<()> {
        let leaf = Node {
            keys: with(self.keys, at, key),
            links: Links::Values(with(self.values, at, TVar::new(value))),
        };
        self.store(tx, leaf, None)
    }

    pub(super) fn remove(&mut self, tx: &mut Transaction, at: usize) -> StmResult<()> {
        let leaf = Node {
            keys: without(self.keys, at),
            links: Links::Values(without(self.values, at)),
        };
        // A leaf's least key has a clone in a branch. A stale one still separates correctly, so
        // it is worth a write only if it would keep something alive.
        let mut relabel = None;
        if at == 0 && mem::needs_drop::<K>() {
            let depth = self.branches.iter().rposition(|step| step.taken > 0);
            relabel = depth.map(|depth| Relabel {
                depth,
                key: leaf.keys[0].clone(),
            });
        }
        self.store(tx, leaf, relabel)
    }

    #[inline]
    fn store(
        &mut self,
        tx: &mut Transaction,
        leaf: Node<K, V>,
        relabel: Option<Relabel<K>>,
    ) -> StmResult<()> {
        if leaf.is_overfull() || leaf.is_underfull() || relabel.is_some() {
            self.rebalance(tx, leaf, relabel)
        } else {
            self.leaf.write(tx, leaf)
        }
    }

    #[cold]
    fn rebalance(
        &mut self,
        tx: &mut Transaction,
        mut node: Node<K, V>,
        mut relabel: Option<Relabel<K>>,
    ) -> StmResult<()> {
        // Writes come after all cloning, so that a panic there cannot leave half a split behind.
        let mut writes = Vec::new();
        let mut var = self.leaf;
        while node.is_overfull() || node.is_underfull() {
            let Some(step) = self.branches.pop() else {
                if node.is_overfull() {
                    node = node.into_taller();
                } else if node.keys.is_empty() {
                    // The root's only child, if it has one, takes its place.
                    node = writes.pop().map_or(node, |(_, child)| child);
                }
                break;
            };
            let due = relabel.take_if(|relabel| relabel.depth == self.branches.len());
            let (mut keys, mut children) = step.copy(due);
            let mut at = step.taken;
            if node.is_underfull() {
                let sibling = step.children[if at == 0 { 1 } else { at - 1 }].read(tx)?;
                let (left, right) = if at == 0 {
                    (node, sibling)
                } else {
                    (sibling, node)
                };
                at = at.saturating_sub(1);
                node = left.join(keys.remove(at), right);
                children.remove(at + 1);
            }
            if node.is_overfull() {
                let (separator, right) = node.split();
                keys.insert(at, separator);
                children.insert(at + 1, TVar::new(right));
            }
            writes.push((&step.children[at], node));
            let links = Links::Children(children);
            (var, node) = (step.var, Node { keys, links });
        }
        writes.push((var, node));
        if let Some(relabel) = relabel {
            let step = &self.branches[relabel.depth];
            let (keys, children) = step.copy(Some(relabel));
            let links = Links::Children(children);
            writes.push((step.var, Node { keys, links }));
        }
        let mut writes = writes.into_iter();
        writes.try_for_each(|(var, node)| var.write(tx, node))
    }
}

impl<K: Clone, V> Step<'_, K, V> {
    fn copy(&self, relabel: Option<Relabel<K>>) -> (Row<K>, Row<TVar<Node<K, V>>>) {
        let mut keys = Row::from(self.keys);
        if let Some(relabel) = relabel {
            keys[self.taken - 1] = relabel.key;
        }
        (keys, Row::from(self.children))
    }
}

fn with<T: Clone>(row: &[T], at: usize, item: T) -> Row<T> {
    let mut row = Row::from(row);
    row.insert(at, item);
    row
}

fn without<T: Clone>(row: &[T], at: usize) -> Row<T> {
    row[..at].iter().chain(&row[at + 1..]).cloned().collect()
}
