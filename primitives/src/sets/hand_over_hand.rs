use crossbeam_epoch::{self as epoch, Guard};

use super::Set;
use super::locked_window::{LockedChain, LockedWindow};
use crate::nonblocking::opaque_debug;

/// A sorted list whose walks lock each node before letting go of the one before.
///
/// Threads work in different parts of the list at once, but none can pass another.
///
/// - **Progress:** blocking; free of deadlock, because locks are taken in list order.
/// - **Fairness:** that of `std::sync::Mutex` at the head, then no overtaking.
/// - **Needs:** a lock for each node.
pub struct HandOverHandSet<K> {
    chain: LockedChain<K>,
}

impl<K: Ord + Send + 'static> HandOverHandSet<K> {
    fn locate<'g>(&'g self, key: &K, pin: &'g Guard) -> LockedWindow<'g, K> {
        let mut held = LockedWindow::lock(&self.chain.head, pin);
        while let Some(node) = held.window.node_below(key) {
            // The old lock goes only once the new one is held, so the node is still in the list.
            held = LockedWindow::lock(&node.link, pin);
        }
        held
    }
}

impl<K> Default for HandOverHandSet<K> {
    fn default() -> Self {
        Self {
            chain: LockedChain::default(),
        }
    }
}

impl<K: Ord + Send + Sync + 'static> Set<K> for HandOverHandSet<K> {
    fn insert(&self, key: K) -> bool {
        self.locate(&key, &epoch::pin()).insert(key)
    }

    fn remove(&self, key: &K) -> bool {
        // SAFETY: `locate` returns a link that is in the list.
        unsafe { self.locate(key, &epoch::pin()).remove(key) }
    }

    fn contains(&self, key: &K) -> bool {
        self.locate(key, &epoch::pin()).contains(key)
    }
}

opaque_debug!(HandOverHandSet<K>);
