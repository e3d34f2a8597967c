//! Changing a list under its node locks. The sets that do so differ only in how they find the place.

use crossbeam_epoch::Guard;

use super::chain::{Chain, Link, Node, REMOVED, Window};
use crate::sync::{Mutex, MutexGuard, Ordering, lock_unpoisoned};

pub(super) type LinkLock = Mutex<()>;
pub(super) type LockedChain<K> = Chain<K, LinkLock>;

/// A window whose link is locked and still in the list, so that it cannot change.
pub(super) struct LockedWindow<'g, K> {
    pub(super) window: Window<'g, K, LinkLock>,
    pin: &'g Guard,
    _lock: MutexGuard<'g, ()>,
}

impl<'g, K: Ord + Send + 'static> LockedWindow<'g, K> {
    /// Locks `link`. The result is of no use until the caller knows that the link is in the list.
    pub(super) fn lock(link: &'g Link<K, LinkLock>, pin: &'g Guard) -> Self {
        let _lock = lock_unpoisoned(&link.lock);
        Self {
            window: link.window(pin),
            pin,
            _lock,
        }
    }

    pub(super) fn contains(self, key: &K) -> bool {
        self.window.node_with(key).is_some()
    }

    pub(super) fn insert(self, key: K) -> bool {
        if self.window.node_with(&key).is_some() {
            // The key's destructor runs outside the lock.
            drop(self);
            return false;
        }
        let node = Node::new(key);
        node.link.next.store(self.window.target, Ordering::Relaxed);
        // Release pairs with `Link::window` in walks that take no lock.
        self.window.link.next.store(node, Ordering::Release);
        true
    }

    /// # Safety
    ///
    /// The link is in the list.
    pub(super) unsafe fn remove(self, key: &K) -> bool {
        let Some(node) = self.window.node_with(key) else {
            return false;
        };
        // Without this second lock, a change just beyond the node would be lost with it.
        let beyond = Self::lock(&node.link, self.pin);
        let rest = beyond.window.target;
        // Both releases pair with `Link::window` in walks that take no lock.
        node.link
            .next
            .store(rest.with_tag(REMOVED), Ordering::Release);
        self.window.link.next.store(rest, Ordering::Release);
        let (removed, pin) = (self.window.target, self.pin);
        drop((beyond, self));
        // SAFETY: we cut the only link in the list that led to the node.
        unsafe { pin.defer_destroy(removed) };
        true
    }
}
