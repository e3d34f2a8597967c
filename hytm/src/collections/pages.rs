//! An immutable array of variables that is cheap to copy with one page more or less.

use std::ops::Index;
use std::sync::Arc;

use super::shared_array::shared_array;
use crate::TVar;

const PAGE_BITS: u32 = 6;
const FANOUT_BITS: u32 = 4;

/// The variables in a page.
pub(super) const PAGE: usize = 1 << PAGE_BITS;

/// The children of a directory. Adding or removing a page copies one directory on each level.
const FANOUT: usize = 1 << FANOUT_BITS;

/// A radix tree of pages. Copies share their variables.
///
/// The levels above the pages are plain memory and small enough to stay in cache.
pub(super) struct Pages<T> {
    root: Directory<T>,
    /// How far to shift an index to find its child of the root.
    shift: u32,
    len: usize,
}

type Directory<T> = Arc<[Node<T>]>;

enum Node<T> {
    Page(Arc<[TVar<T>; PAGE]>),
    Directory(Subtree<T>),
}

/// A directory below the root.
struct Subtree<T> {
    nodes: Directory<T>,
    /// Dropped after `nodes`, so the directory goes as a variable's value does. The engine can put
    /// that off, which keeps a huge array from being one long destructor.
    owner: TVar<Directory<T>>,
}

impl<T: Send + Sync + 'static> Node<T> {
    fn directory(nodes: Directory<T>) -> Self {
        let owner = TVar::new(nodes.clone());
        Self::Directory(Subtree { nodes, owner })
    }
}

impl<T: Send + Sync + 'static> Pages<T> {
    /// Holds `values`, followed by defaults up to the end of the last page.
    pub(super) fn new(values: Vec<T>) -> Self
    where
        T: Default,
    {
        let mut pages = Self {
            root: Arc::new([]),
            shift: PAGE_BITS,
            len: 0,
        };
        let mut values = values.into_iter();
        while values.len() > 0 {
            pages = pages.with_page(|_| values.next().unwrap_or_default());
        }
        pages
    }

    /// The number of variables: a multiple of [`PAGE`].
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get(&self, index: usize) -> Option<&TVar<T>> {
        (index < self.len).then(|| &self[index])
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &TVar<T>> {
        (0..self.len).step_by(PAGE).flat_map(|at| self.page(at))
    }

    /// A copy with one more page, filled by offset.
    pub(super) fn with_page(&self, mut fill: impl FnMut(usize) -> T) -> Self {
        let page = Node::Page(shared_array(|offset| TVar::new(fill(offset))));
        let (root, shift) = if self.len >> self.shift == FANOUT {
            let taller: Directory<T> = Arc::new([Node::directory(self.root.clone())]);
            (taller, self.shift + FANOUT_BITS)
        } else {
            (self.root.clone(), self.shift)
        };
        Self {
            root: append(&root, shift, self.len, page),
            shift,
            len: self.len + PAGE,
        }
    }

    /// A copy of the first `pages` pages: at least one, and fewer than all.
    pub(super) fn truncated(&self, pages: usize) -> Self {
        let len = pages * PAGE;
        let (mut root, mut shift) = (prefix(&self.root, self.shift, len), self.shift);
        while let [Node::Directory(only)] = &*root {
            (root, shift) = (only.nodes.clone(), shift - FANOUT_BITS);
        }
        Self { root, shift, len }
    }
}

impl<T> Pages<T> {
    #[inline]
    fn page(&self, index: usize) -> &[TVar<T>; PAGE] {
        let (mut directory, mut shift) = (&self.root, self.shift);
        loop {
            match &directory[(index >> shift) % FANOUT] {
                Node::Page(page) => return page,
                Node::Directory(below) => (directory, shift) = (&below.nodes, shift - FANOUT_BITS),
            }
        }
    }
}

/// Adds the page that starts at `index`, copying only the directories above it.
fn append<T: Send + Sync + 'static>(
    directory: &[Node<T>],
    shift: u32,
    index: usize,
    page: Node<T>,
) -> Directory<T> {
    let (full, rest) = directory.split_at((index >> shift) % FANOUT);
    let last = match rest {
        _ if shift == PAGE_BITS => page,
        [Node::Directory(below)] => {
            Node::directory(append(&below.nodes, shift - FANOUT_BITS, index, page))
        }
        _ => Node::directory(append(&[], shift - FANOUT_BITS, index, page)),
    };
    full.iter().cloned().chain([last]).collect()
}

/// Keeps the first `len` variables below `directory`.
fn prefix<T: Send + Sync + 'static>(directory: &[Node<T>], shift: u32, len: usize) -> Directory<T> {
    let (full, rest) = directory.split_at(len >> shift);
    let last = match (rest, len % (1 << shift)) {
        ([Node::Directory(below), ..], left @ 1..) => {
            Some(prefix(&below.nodes, shift - FANOUT_BITS, left))
        }
        _ => None,
    };
    let last = last.map(Node::directory);
    full.iter().cloned().chain(last).collect()
}

impl<T> Index<usize> for Pages<T> {
    type Output = TVar<T>;

    #[inline]
    fn index(&self, index: usize) -> &TVar<T> {
        debug_assert!(index < self.len);
        &self.page(index)[index % PAGE]
    }
}

impl<T> Clone for Pages<T> {
    fn clone(&self) -> Self {
        Self {
            root: self.root.clone(),
            ..*self
        }
    }
}

impl<T> Clone for Node<T> {
    fn clone(&self) -> Self {
        match self {
            Self::Page(page) => Self::Page(page.clone()),
            Self::Directory(Subtree { nodes, owner }) => Self::Directory(Subtree {
                nodes: nodes.clone(),
                owner: owner.clone(),
            }),
        }
    }
}
