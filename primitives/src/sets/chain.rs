//! The linked list under the fine-grained sets. `L` is the lock on each link, if there is one.
//!
//! A node is removed in two steps: the link *out of* it is marked, which freezes that link, and then
//! the link into it is pointed past it. Whoever does the second step retires the node.

use crossbeam_epoch::{self as epoch, Atomic, Guard, Owned, Shared};

use crate::sync::Ordering;

/// The tag on the link out of a removed node.
pub(super) const REMOVED: usize = 1;

pub(super) struct Chain<K, L> {
    pub(super) head: Link<K, L>,
}

pub(super) struct Link<K, L> {
    pub(super) next: Atomic<Node<K, L>>,
    pub(super) lock: L,
}

pub(super) struct Node<K, L> {
    pub(super) key: K,
    pub(super) link: Link<K, L>,
}

/// A link and what it pointed to when it was read.
pub(super) struct Window<'g, K, L> {
    pub(super) link: &'g Link<K, L>,
    /// Without the mark.
    pub(super) target: Shared<'g, Node<K, L>>,
}

impl<K, L> Link<K, L> {
    pub(super) fn window<'g>(&'g self, pin: &'g Guard) -> Window<'g, K, L> {
        // Acquire pairs with the release by which every link is changed.
        Window {
            link: self,
            target: self.next.load(Ordering::Acquire, pin).with_tag(0),
        }
    }

    pub(super) fn is_marked(&self, pin: &Guard) -> bool {
        self.next.load(Ordering::Acquire, pin).tag() == REMOVED
    }
}

impl<K, L: Default> Node<K, L> {
    pub(super) fn new(key: K) -> Owned<Self> {
        Owned::new(Self {
            key,
            link: Link {
                next: Atomic::null(),
                lock: L::default(),
            },
        })
    }
}

impl<'g, K: Ord, L> Window<'g, K, L> {
    pub(super) fn node(&self) -> Option<&'g Node<K, L>> {
        // SAFETY: a walk from the head meets only nodes that were linked at some time since it
        // pinned, because the link out of a removed node is frozen. Those outlive the pin.
        unsafe { self.target.as_ref() }
    }

    pub(super) fn node_below(&self, key: &K) -> Option<&'g Node<K, L>> {
        self.node().filter(|node| node.key < *key)
    }

    pub(super) fn node_with(&self, key: &K) -> Option<&'g Node<K, L>> {
        self.node().filter(|node| node.key == *key)
    }
}

impl<K: Ord, L> Chain<K, L> {
    /// Walks, heeding neither locks nor marks, to the first node that is not below `key`.
    pub(super) fn seek<'g>(&'g self, key: &K, pin: &'g Guard) -> Window<'g, K, L> {
        let mut window = self.head.window(pin);
        while let Some(node) = window.node_below(key) {
            window = node.link.window(pin);
        }
        window
    }

    /// Tests for `key` without writing anything.
    pub(super) fn has_unmarked(&self, key: &K) -> bool {
        let pin = &epoch::pin();
        self.seek(key, pin)
            .node_with(key)
            .is_some_and(|node| !node.link.is_marked(pin))
    }
}

impl<K, L: Default> Default for Chain<K, L> {
    fn default() -> Self {
        Self {
            head: Link {
                next: Atomic::null(),
                lock: L::default(),
            },
        }
    }
}

impl<K, L> Drop for Chain<K, L> {
    fn drop(&mut self) {
        // SAFETY: no operation is running, and a node that is still linked has not been retired.
        unsafe {
            let pin = epoch::unprotected();
            let mut next = self.head.next.load(Ordering::Relaxed, pin);
            while let Some(node) = next.try_into_owned() {
                next = node.link.next.load(Ordering::Relaxed, pin);
            }
        }
    }
}
