use std::cmp::Ordering;
use std::sync::Arc;

use hytm_primitives::sets::{
    CoarseSet, HandOverHandSet, LazySet, LockFreeSet, OptimisticSet, Set, TSortedSet,
};

use super::history::{Item, Subject};
use super::linearizability::{assert_linearizable, check};
use super::support::{
    Census, Counted, INCOMPARABLE, LONG, THREADS, on_small_stack, on_threads, panic_message,
};

fn is_linearizable<S: Set<Item> + 'static>() {
    check(|scripts| assert_linearizable(&Subject::set::<S>(), scripts));
}

fn inserts_and_removals_balance<S: Set<Counted>>() {
    const KEYS: u32 = 6;
    let (set, census) = (S::default(), Census::default());
    let balances = on_threads(THREADS, |thread| {
        let mut random = fastrand::Rng::with_seed(hytm_testkit::seed() ^ u64::from(thread));
        let mut balance = [0; KEYS as usize];
        for _ in 0..3_000 {
            let key = census.make(random.u32(..KEYS));
            let entry = &mut balance[key.number as usize];
            *entry += if random.bool() {
                i32::from(set.insert(key))
            } else {
                -i32::from(set.remove(&key))
            };
        }
        balance
    });
    for key in 0..KEYS {
        let balance: i32 = balances.iter().map(|balance| balance[key as usize]).sum();
        assert_eq!(
            balance,
            i32::from(set.contains(&census.make(key))),
            "key {key}"
        );
    }
    drop(set);
    census.assert_all_dropped_once();
}

fn survives_a_panic_in_a_comparison<S: Set<Counted>>() {
    let (set, census) = (S::default(), Census::default());
    assert!(set.insert(census.make(1)));
    assert_eq!(
        panic_message(|| set.insert(census.make(INCOMPARABLE))),
        "incomparable"
    );
    assert_eq!(
        panic_message(|| set.remove(&census.make(INCOMPARABLE))),
        "incomparable"
    );
    assert!(set.insert(census.make(0)) && set.remove(&census.make(1)));
    drop(set);
    census.assert_all_dropped_once();
}

fn drops_a_long_list<S: Set<Counted>>() {
    on_small_stack(|| {
        let (set, census) = (S::default(), Census::default());
        assert!((0..LONG).rev().all(|key| set.insert(census.make(key))));
        assert!(set.contains(&census.make(LONG - 1)));
        drop(set);
        census.assert_all_dropped_once();
    });
}

/// Runs its action when dropped. All are equal.
#[derive(Clone, Default)]
pub struct Hook(pub Option<Arc<dyn Fn() + Send + Sync>>);

impl Drop for Hook {
    fn drop(&mut self) {
        self.0.iter().for_each(|action| action());
    }
}

impl Ord for Hook {
    fn cmp(&self, _: &Self) -> Ordering {
        Ordering::Equal
    }
}

impl PartialOrd for Hook {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Hook {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Hook {}

fn a_refused_key_is_dropped_outside_every_lock<S: Set<Hook> + 'static>() {
    let set = Arc::new(S::default());
    assert!(set.insert(Hook::default()));
    let same = Arc::clone(&set);
    let use_the_set = move || assert!(!same.insert(Hook::default()));
    assert!(!set.insert(Hook(Some(Arc::new(use_the_set)))));
}

mod classic {
    use super::*;

    check_members!(
        [a_refused_key_is_dropped_outside_every_lock]
        for coarse: CoarseSet<_>, hand_over_hand: HandOverHandSet<_>, optimistic: OptimisticSet<_>,
            lazy: LazySet<_>, lock_free: LockFreeSet<_>
    );
}

check_members!(
    [is_linearizable, inserts_and_removals_balance, survives_a_panic_in_a_comparison, drops_a_long_list]
    for coarse: CoarseSet<_>, hand_over_hand: HandOverHandSet<_>, optimistic: OptimisticSet<_>,
        lazy: LazySet<_>, lock_free: LockFreeSet<_>, transactional: TSortedSet<_>
);
