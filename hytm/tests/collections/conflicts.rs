//! How often a transaction runs again because another committed in the middle of it.

use std::sync::Arc;

use hytm::collections::{TBroadcast, THashMap, THashSet, TOrdMap, TPriorityQueue, TQueue, TVec};
use hytm::{StmResult, Transaction, atomically};

use crate::support::{Fixed, Identity, alone, interleave};

const TRIALS: u64 = 400;

/// The percentage of trials in which `theirs` makes `ours` run again.
///
/// Callers run alone, since threads share length counters once there are many of them.
fn conflict_rate<A, B: Send>(
    ours: impl Fn(&mut Transaction, u64) -> StmResult<A>,
    theirs: impl Fn(&mut Transaction, u64) -> StmResult<B> + Sync,
) -> u64 {
    let trial = |&n: &u64| interleave(|tx| ours(tx, n), |tx| theirs(tx, n)).conflicted;
    ((0..TRIALS).filter(trial).count() as u64 * 100).div_ceil(TRIALS)
}

#[track_caller]
fn assert_rare(percent: u64) {
    assert!(percent <= 5, "{percent}% of trials conflicted");
}

/// Distinct keys in no order, below 10,007.
fn scattered(n: u64) -> u64 {
    n * 6_007 % 10_007
}

#[test]
fn operations_that_depend_on_each_other_always_conflict() {
    alone(|| {
        let map: THashMap<u64, u64> = THashMap::new();
        let insert = |tx: &mut Transaction, n| map.insert(tx, n, n);
        assert_eq!(conflict_rate(insert, insert), 100);
        let queue: TQueue<u64> = (0..2 * TRIALS).collect();
        let pop = |tx: &mut Transaction, _| queue.pop(tx);
        assert_eq!(conflict_rate(pop, pop), 100);
    });
}

#[test]
fn different_keys_of_a_hash_map_even_as_it_grows_from_nothing_and_shrinks() {
    alone(|| {
        let map: THashMap<u64, u64, Fixed> = THashMap::default();
        let insert = |tx: &mut Transaction, n| map.insert(tx, n, n);
        let remove = |tx: &mut Transaction, n| map.remove(tx, &n);
        assert_rare(conflict_rate(insert, |tx, n| insert(tx, n + TRIALS)));
        assert_rare(conflict_rate(insert, |tx, n| insert(tx, n + TRIALS)));
        assert_rare(conflict_rate(remove, |tx, n| remove(tx, n + TRIALS)));
    });
}

#[test]
fn keys_that_a_weak_hasher_tells_apart_only_in_high_bits() {
    alone(|| {
        let set: THashSet<u64, Identity> = THashSet::default();
        let insert = |tx: &mut Transaction, n: u64| set.insert(tx, n << 40);
        assert_rare(conflict_rate(insert, |tx, n| insert(tx, n + TRIALS)));
    });
}

#[test]
fn different_keys_of_an_ord_map() {
    alone(|| {
        let map: TOrdMap<u64, u64> = (0..10_007).step_by(3).map(|n| (2 * n, n)).collect();
        let insert = |tx: &mut Transaction, n| map.insert(tx, 2 * scattered(n) + 1, n);
        let remove = |tx: &mut Transaction, n| map.remove(tx, &(2 * scattered(n) + 1));
        assert_rare(conflict_rate(insert, |tx, n| insert(tx, n + TRIALS)));
        assert_rare(conflict_rate(remove, |tx, n| remove(tx, n + TRIALS)));
    });
}

#[test]
fn replacing_neighbouring_values_of_an_ord_map_never_conflicts() {
    alone(|| {
        let map = TOrdMap::from([(0, 0), (1, 0)]);
        let rate = conflict_rate(|tx, n| map.insert(tx, 0, n), |tx, n| map.insert(tx, 1, n));
        assert_eq!(rate, 0);
    });
}

#[test]
fn a_producer_and_a_consumer() {
    alone(|| {
        for (capacity, len) in [(2, 1), (8, 4), (64, 63), (1000, 500), (usize::MAX, 1)] {
            let queue = TQueue::bounded(capacity);
            atomically(|tx| queue.extend(tx, (0..len).map(Box::new)));
            let push = |tx: &mut Transaction, n| queue.push(tx, Box::new(n));
            let pop = |tx: &mut Transaction, _| queue.pop(tx);
            assert_rare(conflict_rate(push, pop));
            assert_rare(conflict_rate(pop, push));
        }
    });
}

#[test]
fn pushing_behind_the_head_of_a_priority_queue() {
    alone(|| {
        let queue: TPriorityQueue<u64> = (0..10_007).collect();
        let push = |tx: &mut Transaction, n| queue.push(tx, scattered(n));
        assert_rare(conflict_rate(push, |tx, _| queue.pop(tx)));
    });
}

#[test]
fn equal_items_leave_a_priority_queue_in_commit_order() {
    alone(|| {
        // Equal items that their addresses tell apart.
        let items: Vec<_> = (0..2 * TRIALS).map(|_| Arc::new(1)).collect();
        let queue = TPriorityQueue::from([0, 2].map(Arc::new));
        for pair in items.chunks(2) {
            let push = |tx: &mut Transaction, at: usize| queue.push(tx, Arc::clone(&pair[at]));
            assert!(interleave(|tx| push(tx, 1), |tx| push(tx, 0)).conflicted);
        }
        let left = atomically(|tx| queue.drain(tx));
        assert_eq!(left.len(), items.len() + 2);
        assert!(items.iter().zip(&left[1..]).all(|(a, b)| Arc::ptr_eq(a, b)));
    });
}

#[test]
fn different_indices_of_a_vec() {
    alone(|| {
        let vec = TVec::from([0, 0]);
        let set = |tx: &mut Transaction, n| vec.set(tx, 0, n);
        assert_eq!(conflict_rate(set, |tx, n| vec.set(tx, 1, n)), 0);
        assert_rare(conflict_rate(set, |tx, n| vec.push(tx, n)));
    });
}

#[test]
fn subscribers_with_the_sender_and_with_each_other() {
    alone(|| {
        let channel = TBroadcast::new();
        let (one, other) = atomically(|tx| Ok((channel.subscribe(tx)?, channel.subscribe(tx)?)));
        atomically(|tx| channel.send(tx, 0));
        let theirs = |tx: &mut Transaction, n| channel.send(tx, n).and(other.recv(tx));
        assert_eq!(conflict_rate(|tx, _| one.recv(tx), theirs), 0);
    });
}
