//! Sets kept as sorted linked lists, from one big lock down to none.
//!
//! | type | `insert` and `remove` | `contains` |
//! | --- | --- | --- |
//! | [`CoarseSet`] | lock the list | locks the list |
//! | [`HandOverHandSet`] | lock each node on the way | locks each node on the way |
//! | [`OptimisticSet`] | walk, lock, walk again | walks, locks, walks again |
//! | [`LazySet`] | walk, lock, check a mark | takes no lock |
//! | [`LockFreeSet`] | compare-and-swap | takes no lock |
//! | [`TSortedSet`] | a transaction | a read-only transaction |
//!
//! All are linearizable and take time in proportion to their length. A panic in a key's `Ord`
//! releases every lock and leaves the set usable. Except in [`CoarseSet`], a removed key is dropped
//! later, perhaps by another thread, once no walk can be looking at it.
//!
//! ```
//! use hytm_primitives::sets::{Set, TSortedSet};
//!
//! let (waiting, running) = (TSortedSet::default(), TSortedSet::default());
//! waiting.insert(7);
//! // Only the transactional form can move a key in one step.
//! hytm::atomically(|tx| {
//!     hytm::guard(waiting.remove_in(tx, &7)?)?;
//!     running.insert_in(tx, 7)
//! });
//! assert!(running.contains(&7) && !waiting.contains(&7));
//! ```

mod chain;
mod coarse;
mod hand_over_hand;
mod lazy;
mod lock_free;
mod locked_window;
mod optimistic;
mod t_sorted_set;

pub use coarse::CoarseSet;
pub use hand_over_hand::HandOverHandSet;
pub use lazy::LazySet;
pub use lock_free::LockFreeSet;
pub use optimistic::OptimisticSet;
pub use t_sorted_set::TSortedSet;

/// A shared set that starts empty.
pub trait Set<K>: Default + Send + Sync {
    /// Adds `key`. Returns whether it was absent.
    fn insert(&self, key: K) -> bool;

    /// Takes `key` out. Returns whether it was present.
    fn remove(&self, key: &K) -> bool;

    /// Whether `key` is present.
    fn contains(&self, key: &K) -> bool;
}
