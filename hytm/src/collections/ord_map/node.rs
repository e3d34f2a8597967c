//! One node of the B+ tree, and how nodes split and join.

use smallvec::{SmallVec, smallvec};

use crate::TVar;

/// Wider nodes make a shallower tree, but each update copies a node and conflicts with its readers.
const MAX_WIDTH: usize = 12;

/// Far below half, so that a key coming and going does not split and join a node each time.
const MIN_WIDTH: usize = 3;

/// What a tree built in bulk aims for, to leave room for insertions.
const BULK_WIDTH: usize = 9;

/// Stored in the node's own allocation, except for a moment before a split.
pub(super) type Row<T> = SmallVec<[T; MAX_WIDTH]>;

pub(super) struct Node<K, V> {
    pub(super) keys: Row<K>,
    pub(super) links: Links<K, V>,
}

pub(super) enum Links<K, V> {
    /// One per key. Each is a variable of its own, so replacing it disturbs no other key.
    Values(Row<TVar<V>>),
    /// One more than there are keys. `keys[i]` is above everything in child `i` and at most
    /// the least key in child `i + 1`. It is exactly that key if keys need dropping.
    Children(Row<TVar<Node<K, V>>>),
}

impl<K: Clone + Send + Sync + 'static, V: Send + Sync + 'static> Node<K, V> {
    pub(super) fn empty() -> Self {
        Self {
            keys: Row::new(),
            links: Links::Values(Row::new()),
        }
    }

    /// The root of a tree of `entries`, which are in strictly rising order.
    pub(super) fn from_sorted(entries: impl ExactSizeIterator<Item = (K, V)>) -> Self {
        let entries = entries.map(|(key, value)| (key, TVar::new(value)));
        let mut level = pack(entries, |keys, values| Self {
            keys,
            links: Links::Values(values),
        });
        while level.len() > 1 {
            let children = level.into_iter().map(|(key, node)| (key, TVar::new(node)));
            level = pack(children, |keys, children| Self {
                keys: keys.into_iter().skip(1).collect(),
                links: Links::Children(children),
            });
        }
        level.pop().map_or_else(Self::empty, |(_, root)| root)
    }

    /// A parent for the two halves of `self`.
    pub(super) fn into_taller(mut self) -> Self {
        let (separator, right) = self.split();
        Self {
            keys: smallvec![separator],
            links: Links::Children(smallvec![TVar::new(self), TVar::new(right)]),
        }
    }

    fn width(&self) -> usize {
        match &self.links {
            Links::Values(values) => values.len(),
            Links::Children(children) => children.len(),
        }
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.width() > MAX_WIDTH
    }

    pub(super) fn is_underfull(&self) -> bool {
        self.width() < MIN_WIDTH
    }

    /// Moves the upper half out, and returns it with the key that separates the halves.
    pub(super) fn split(&mut self) -> (K, Self) {
        let half = self.width() / 2;
        let keys = split_off(&mut self.keys, half);
        let (separator, links) = match &mut self.links {
            Links::Values(values) => (keys[0].clone(), Links::Values(split_off(values, half))),
            Links::Children(children) => {
                let separator = self.keys.remove(half - 1);
                (separator, Links::Children(split_off(children, half)))
            }
        };
        (separator, Self { keys, links })
    }

    /// The inverse of [`split`](Self::split).
    pub(super) fn join(mut self, separator: K, right: Self) -> Self {
        match (&mut self.links, right.links) {
            (Links::Values(values), Links::Values(more)) => values.extend(more),
            (Links::Children(children), Links::Children(more)) => {
                self.keys.push(separator);
                children.extend(more);
            }
            _ => unreachable!("all leaves are at the same depth"),
        }
        self.keys.extend(right.keys);
        self
    }
}

/// Leaves both halves inline, even if `row` had spilled to the heap.
fn split_off<T>(row: &mut Row<T>, at: usize) -> Row<T> {
    let upper = row.drain(at..).collect();
    row.shrink_to_fit();
    upper
}

/// Deals `links` evenly into nodes, each paired with its least key.
fn pack<K: Clone, L, N>(
    mut links: impl ExactSizeIterator<Item = (K, L)>,
    node: impl Fn(Row<K>, Row<L>) -> N,
) -> Vec<(K, N)> {
    let nodes = (1..=links.len().div_ceil(BULK_WIDTH)).rev();
    let fill = |nodes_left| {
        let width = links.len() / nodes_left;
        let (keys, links): (Row<K>, Row<L>) = links.by_ref().take(width).unzip();
        (keys[0].clone(), node(keys, links))
    };
    nodes.map(fill).collect()
}

impl<K: Clone, V> Clone for Node<K, V> {
    fn clone(&self) -> Self {
        Self {
            keys: self.keys.clone(),
            links: match &self.links {
                Links::Values(values) => Links::Values(values.clone()),
                Links::Children(children) => Links::Children(children.clone()),
            },
        }
    }
}
