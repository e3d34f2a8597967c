use crossbeam_epoch::{self as epoch, Guard, Shared};

use super::Set;
use super::chain::{Chain, Node, REMOVED, Window};
use crate::nonblocking::opaque_debug;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// The sorted list of Harris and Michael.
///
/// A removal takes effect when it marks the link out of its node, which makes every later
/// compare-and-swap on that link fail. Any update that meets a marked node unlinks it.
///
/// - **Progress:** `insert` and `remove` are lock-free. `contains` never waits or starts again.
/// - **Fairness:** none.
/// - **Needs:** compare-and-swap, and a spare bit in each pointer.
pub struct LockFreeSet<K> {
    chain: Chain<K, ()>,
}

// Every change of a link releases the node it names to the acquiring loads of other walks.
impl<K: Ord + Send + 'static> LockFreeSet<K> {
    /// Finds the first unmarked node that is not below `key`, unlinking marked ones on the way.
    fn locate<'g>(&'g self, key: &K, pin: &'g Guard) -> Window<'g, K, ()> {
        let mut window = self.chain.head.window(pin);
        while let Some(node) = window.node() {
            let rest = node.link.next.load(Acquire, pin);
            if rest.tag() == REMOVED {
                if Self::unlink(&window, rest, pin) {
                    window.target = rest.with_tag(0);
                } else {
                    window = self.chain.head.window(pin);
                }
            } else if node.key < *key {
                window = Window {
                    link: &node.link,
                    target: rest,
                };
            } else {
                break;
            }
        }
        window
    }

    /// Tries to point the window's link past its marked node, at `rest`.
    fn unlink(window: &Window<K, ()>, rest: Shared<Node<K, ()>>, pin: &Guard) -> bool {
        let link = &window.link.next;
        let cut = link
            .compare_exchange(window.target, rest.with_tag(0), Release, Relaxed, pin)
            .is_ok();
        if cut {
            // SAFETY: the link was unmarked, so it was the one in the list that led to the node.
            unsafe { pin.defer_destroy(window.target) };
        }
        cut
    }
}

impl<K> Default for LockFreeSet<K> {
    fn default() -> Self {
        Self {
            chain: Chain::default(),
        }
    }
}

impl<K: Ord + Send + Sync + 'static> Set<K> for LockFreeSet<K> {
    fn insert(&self, key: K) -> bool {
        let pin = &epoch::pin();
        let mut node = Node::new(key);
        loop {
            let window = self.locate(&node.key, pin);
            if window.node_with(&node.key).is_some() {
                return false;
            }
            node.link.next.store(window.target, Relaxed);
            match window
                .link
                .next
                .compare_exchange(window.target, node, Release, Relaxed, pin)
            {
                Ok(_) => return true,
                Err(lost) => node = lost.new,
            }
        }
    }

    fn remove(&self, key: &K) -> bool {
        let pin = &epoch::pin();
        let window = self.locate(key, pin);
        let Some(node) = window.node_with(key) else {
            return false;
        };
        let rest = node.link.next.fetch_or(REMOVED, AcqRel, pin);
        if rest.tag() == REMOVED {
            // A rival marked it after we found it, and at that moment the key was absent.
            return false;
        }
        if !Self::unlink(&window, rest, pin) {
            self.locate(key, pin);
        }
        true
    }

    fn contains(&self, key: &K) -> bool {
        self.chain.has_unmarked(key)
    }
}

opaque_debug!(LockFreeSet<K>);
