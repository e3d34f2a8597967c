use crossbeam_epoch::{self as epoch, Guard};

use super::Set;
use super::locked_window::{LockedChain, LockedWindow};
use crate::nonblocking::opaque_debug;

/// A sorted list in which a removal marks its node first, so that one look at the mark replaces the
/// second walk of [`OptimisticSet`](super::OptimisticSet).
///
/// - **Progress:** `insert` and `remove` block, and are free of deadlock. `contains` never waits or
///   starts again.
/// - **Fairness:** none; changes nearby can send an update back without end.
/// - **Needs:** a lock for each node, and atomic loads and stores.
pub struct LazySet<K> {
    chain: LockedChain<K>,
}

impl<K: Ord + Send + 'static> LazySet<K> {
    fn locate<'g>(&'g self, key: &K, pin: &'g Guard) -> LockedWindow<'g, K> {
        loop {
            let seen = self.chain.seek(key, pin);
            let held = LockedWindow::lock(seen.link, pin);
            if !seen.link.is_marked(pin) && held.window.target == seen.target {
                return held;
            }
        }
    }
}

impl<K> Default for LazySet<K> {
    fn default() -> Self {
        Self {
            chain: LockedChain::default(),
        }
    }
}

impl<K: Ord + Send + Sync + 'static> Set<K> for LazySet<K> {
    fn insert(&self, key: K) -> bool {
        self.locate(&key, &epoch::pin()).insert(key)
    }

    fn remove(&self, key: &K) -> bool {
        // SAFETY: `locate` returns a link that is in the list.
        unsafe { self.locate(key, &epoch::pin()).remove(key) }
    }

    fn contains(&self, key: &K) -> bool {
        self.chain.has_unmarked(key)
    }
}

opaque_debug!(LazySet<K>);
