//! The immutable nodes of a priority queue's tree.

use super::run::Run;
use crate::TVar;

/// The most children of a branch.
const FANOUT: usize = 16;

pub(super) type Link<T> = TVar<Node<T>>;

pub(super) struct Node<T> {
    pub(super) items: Run<T>,
    /// None in a leaf. Only the root may be a leaf without items.
    pub(super) children: Box<[Link<T>]>,
}

/// A node that grew too large, in two halves.
pub(super) struct Split<T> {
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
    pub(super) fn leaf(items: Run<T>) -> Self {
        let children = Box::default();
        Self { items, children }
    }

    /// A new root above the halves of the old one.
    pub(super) fn above(split: Split<T>) -> Self {
        Self {
            items: split.boundary,
            children: [split.low, split.high].into(),
        }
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
    pub(super) fn truncated(&self, count: usize) -> Self {
        Self {
            items: self.items.slice(0..count - 1),
            children: self.children[..count].into(),
        }
    }

    pub(super) fn duplicate(&self) -> Self {
        Self {
            items: self.items.slice(0..self.items.len()),
            children: self.children.clone(),
        }
    }

    /// A copy with the halves of `split` in place of child `index`.
    #[cold]
    pub(super) fn with_split(&self, index: usize, split: Split<T>) -> Self {
        let (before, after) = (&self.children[..index], &self.children[index + 1..]);
        let children = before.iter().cloned().chain([split.low, split.high]);
        Self {
            items: self.items.with_first_of(index, &split.boundary),
            children: children.chain(after.iter().cloned()).collect(),
        }
    }

    #[inline]
    pub(super) fn is_too_large(&self) -> bool {
        match self.children.len() {
            0 => self.items.len() > Run::<T>::LEAF,
            children => children > FANOUT,
        }
    }

    #[cold]
    pub(super) fn split(mut self) -> Split<T> {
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
