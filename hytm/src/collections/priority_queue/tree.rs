//! A B+ tree that takes items anywhere, and gives up only its last.
//!
//! In a heap, every push and pop would write the last slot and a path of others. Here each writes
//! one variable, after all its calls to `Ord` and `Clone`, so a panic in them changes nothing.
//!
//! An item goes before those equal to it, and so leaves after them. A branch keeps the first item
//! of each child but the first. That item is the last to leave the child, which is then unlinked:
//! so no branch outlives an item that it holds, and nodes never need joining.

use super::run::Run;
use crate::internal::with_committed;
use crate::{Reader, StmResult, TVar, Transaction};

/// The most children of a branch.
const FANOUT: usize = 16;

pub(super) type Link<T> = TVar<Node<T>>;

pub(super) struct Node<T> {
    items: Run<T>,
    /// None in a leaf. Only the root may be a leaf without items.
    children: Box<[Link<T>]>,
}

/// A node that grew too large, in two halves.
struct Split<T> {
    low: Link<T>,
    high: Link<T>,
    /// Starts with the first item below `high`.
    boundary: Run<T>,
}

impl<T: Send + Sync + 'static> Node<T> {
    pub(super) fn empty() -> Self {
        Self::leaf(Run::new([]))
    }

    #[inline]
    fn leaf(items: Run<T>) -> Self {
        let children = Box::default();
        Self { items, children }
    }

    /// Makes every variable below the root.
    fn link(self) -> Link<T> {
        Link::new(self)
    }
}

impl<T: Clone + Send + Sync + 'static> Node<T> {
    /// A tree of `items`, which are in rising order. Its nodes have room to spare.
    pub(super) fn from_sorted(items: Vec<T>) -> Self {
        let mut items = items.into_iter();
        // Each node, with its first item.
        let mut level = Vec::new();
        while items.len() > 0 {
            let run = Run::new(items.by_ref().take(Run::<T>::LEAF * 3 / 4));
            level.push((run.slice(0..1), Self::leaf(run)));
        }
        while level.len() > 1 {
            let mut below = level.into_iter();
            level = Vec::new();
            while let Some((first, child)) = below.next() {
                let (mut items, mut children) = (Run::new([]), vec![child.link()]);
                for (boundary, child) in below.by_ref().take(FANOUT * 3 / 4 - 1) {
                    items = items.with_first_of(items.len(), &boundary);
                    children.push(child.link());
                }
                let children = children.into();
                level.push((first, Self { items, children }));
            }
        }
        level.pop().map_or_else(Self::empty, |(_, root)| root)
    }

    /// A copy with only the first `count` children.
    fn truncated(&self, count: usize) -> Self {
        Self {
            items: self.items.slice(0..count - 1),
            children: self.children[..count].into(),
        }
    }

    fn duplicate(&self) -> Self {
        Self {
            items: self.items.slice(0..self.items.len()),
            children: self.children.clone(),
        }
    }

    /// A copy with the halves of `split` in place of child `index`.
    #[cold]
    fn with_split(&self, index: usize, split: Split<T>) -> Self {
        let (before, after) = (&self.children[..index], &self.children[index + 1..]);
        let children = before.iter().cloned().chain([split.low, split.high]);
        Self {
            items: self.items.with_first_of(index, &split.boundary),
            children: children.chain(after.iter().cloned()).collect(),
        }
    }

    #[inline]
    fn is_too_large(&self) -> bool {
        match self.children.len() {
            0 => self.items.len() > Run::<T>::LEAF,
            children => children > FANOUT,
        }
    }

    #[cold]
    fn split(mut self) -> Split<T> {
        let half = self.items.len() / 2;
        let mut boundary = self.items.split_off(half);
        let high = if self.children.is_empty() {
            let first = boundary.slice(0..1);
            Self::leaf(std::mem::replace(&mut boundary, first))
        } else {
            let mut children = self.children.into_vec();
            let high = Self {
                items: boundary.split_off(1),
                children: children.split_off(half + 1).into(),
            };
            self.children = children.into();
            high
        };
        Split {
            low: self.link(),
            high: high.link(),
            boundary,
        }
    }
}

#[inline]
pub(super) fn push<T>(tx: &mut Transaction, root: &Link<T>, item: T) -> StmResult<()>
where
    T: Clone + Ord + Send + Sync + 'static,
{
    let Some(split) = push_below(tx, root, item)? else {
        return Ok(());
    };
    let taller = Node {
        items: split.boundary,
        children: [split.low, split.high].into(),
    };
    root.write(tx, taller)
}

/// Writes the lowest node that has room, or else leaves it to the caller to replace `link`.
fn push_below<T>(tx: &mut Transaction, link: &Link<T>, item: T) -> StmResult<Option<Split<T>>>
where
    T: Clone + Ord + Send + Sync + 'static,
{
    let node = link.read_ref(tx)?;
    let index = node.items.rank(&item);
    let grown = match node.children.get(index) {
        None => Node::leaf(node.items.with_item(index, item)),
        Some(child) => match push_below(tx, child, item)? {
            Some(split) => node.with_split(index, split),
            None => return Ok(None),
        },
    };
    if grown.is_too_large() {
        return Ok(Some(grown.split()));
    }
    link.write(tx, grown).map(|()| None)
}

pub(super) fn last<'a, T: Send + Sync + 'static>(
    tx: &mut (impl Reader + 'a),
    root: &'a Link<T>,
) -> StmResult<Option<&'a T>> {
    let mut node = root.read_ref(tx)?;
    while let Some(last) = node.children.last() {
        node = last.read_ref(tx)?;
    }
    let leaf = &node.items;
    Ok(leaf.len().checked_sub(1).map(|last| leaf.get(last)))
}

/// Removes the last item of a tree that has one, and says whether it was the only one.
#[inline]
pub(super) fn pop<T>(tx: &mut Transaction, root: &Link<T>) -> StmResult<(T, bool)>
where
    T: Clone + Send + Sync + 'static,
{
    let (mut link, mut node) = (root, root.read_ref(tx)?);
    // The lowest branch that has a child to spare.
    let mut fork = None;
    while let Some(last) = node.children.last() {
        if node.children.len() > 1 {
            fork = Some((link, node));
        }
        (link, node) = (last, last.read_ref(tx)?);
    }
    let left = node.items.len() - 1;
    let item = node.items.get(left).clone();
    match fork {
        Some((link, fork)) if left == 0 => {
            let smaller = match &*fork.children {
                [only, _] if TVar::ref_eq(link, root) => only.read_ref(tx)?.duplicate(),
                children => fork.truncated(children.len() - 1),
            };
            link.write(tx, smaller)?;
        }
        _ => link.write(tx, Node::leaf(node.items.slice(0..left)))?,
    }
    Ok((item, left == 0 && fork.is_none()))
}

/// A walk from the last item to the first.
pub(super) struct Walk<'a, T> {
    /// The nodes yet to be read, of which the last is next.
    ahead: Vec<&'a Link<T>>,
    /// A leaf, and how many of its items are yet to come.
    leaf: Option<(&'a Run<T>, usize)>,
}

impl<'a, T: Send + Sync + 'static> Walk<'a, T> {
    pub(super) fn new(root: &'a Link<T>) -> Self {
        Self {
            ahead: vec![root],
            leaf: None,
        }
    }

    pub(super) fn step(&mut self, tx: &mut (impl Reader + 'a)) -> StmResult<Option<&'a T>> {
        loop {
            if let Some((items, left @ 1..)) = &mut self.leaf {
                *left -= 1;
                return Ok(Some(items.get(*left)));
            }
            let Some(link) = self.ahead.pop() else {
                return Ok(None);
            };
            let Node { items, children } = link.read_ref(tx)?;
            self.ahead.extend(children);
            self.leaf = children.is_empty().then(|| (items, items.len()));
        }
    }
}

/// Shows `f` the committed items, from the last to the first.
pub(super) fn for_each_committed<T: Send + Sync + 'static>(root: &Link<T>, mut f: impl FnMut(&T)) {
    let mut ahead = vec![root.clone()];
    while let Some(link) = ahead.pop() {
        with_committed(&link, |Node { items, children }| {
            ahead.extend_from_slice(children);
            if children.is_empty() {
                (0..items.len()).rev().for_each(|index| f(items.get(index)));
            }
        });
    }
}
