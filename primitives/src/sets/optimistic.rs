use crossbeam_epoch::{self as epoch, Guard};

use super::Set;
use super::locked_window::{LockedChain, LockedWindow};
use crate::nonblocking::opaque_debug;

/// A sorted list that finds its place without locks, locks it, and then walks again to see that the
/// place is still in the list.
///
/// - **Progress:** blocking; free of deadlock, because locks are taken in list order.
/// - **Fairness:** none; changes nearby can send an operation back without end.
/// - **Needs:** a lock for each node, and atomic loads and stores.
pub struct OptimisticSet<K> {
    chain: LockedChain<K>,
}

impl<K: Ord + Send + 'static> OptimisticSet<K> {
    fn locate<'g>(&'g self, key: &K, pin: &'g Guard) -> LockedWindow<'g, K> {
        loop {
            let held = LockedWindow::lock(self.chain.seek(key, pin).link, pin);
            if std::ptr::eq(self.chain.seek(key, pin).link, held.window.link) {
                return held;
            }
        }
    }
}

impl<K> Default for OptimisticSet<K> {
    fn default() -> Self {
        Self {
            chain: LockedChain::default(),
        }
    }
}

impl<K: Ord + Send + Sync + 'static> Set<K> for OptimisticSet<K> {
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

opaque_debug!(OptimisticSet<K>);
