//! What is removed is dropped, and its memory comes back.

use std::ops::Range;
use std::sync::Arc;

use hytm::collections::{TBroadcast, THashMap, TMVar, TOrdMap, TPriorityQueue, TQueue, TVec};
use hytm::{StmResult, Transaction, atomically, flush};

use crate::heap::live_bytes;
use crate::support::{Fixed, alone};

type Step<'a, T> = &'a dyn Fn(&mut Transaction, T) -> StmResult<()>;

/// Calls `check` with a way to add an item to each kind of collection, and a way to remove it
/// again. Items are added in rising order and removed in the same order.
fn for_each_collection<T>(check: impl Fn(&str, Step<T>, Step<T>))
where
    T: Clone + std::hash::Hash + Ord + Send + Sync + 'static,
{
    let map: THashMap<T, T, Fixed> = THashMap::default();
    check(
        "THashMap",
        &|tx, item| map.insert(tx, item.clone(), item).map(drop),
        &|tx, item| map.remove(tx, &item).map(drop),
    );
    let map = TOrdMap::new();
    check(
        "TOrdMap",
        &|tx, item| map.insert(tx, item.clone(), item).map(drop),
        &|tx, item| map.remove(tx, &item).map(drop),
    );
    let queue = TQueue::bounded(usize::MAX);
    check("TQueue", &|tx, item| queue.push(tx, item), &|tx, _| {
        queue.pop(tx).map(drop)
    });
    let queue = TPriorityQueue::new();
    check(
        "TPriorityQueue",
        &|tx, item| queue.push(tx, std::cmp::Reverse(item)),
        &|tx, _| queue.pop(tx).map(drop),
    );
    let vec = TVec::new();
    check("TVec", &|tx, item| vec.push(tx, item), &|tx, _| {
        vec.pop(tx).map(drop)
    });
    let channel = TBroadcast::new();
    let inbox = atomically(|tx| channel.subscribe(tx));
    check(
        "TBroadcast",
        &|tx, item| channel.send(tx, item),
        &|tx, _| inbox.recv(tx).map(drop),
    );
}

fn repeat(step: Step<u32>, items: Range<u32>) {
    items.for_each(|item| atomically(|tx| step(tx, item)));
}

fn held(items: &[Arc<u32>]) -> Vec<u32> {
    flush();
    let held = items.iter().filter(|item| Arc::strong_count(item) > 1);
    held.map(|item| **item).collect()
}

#[test]
fn each_removal_lets_go_of_one_item() {
    alone(|| {
        for_each_collection(|name, add, remove| {
            let items: Vec<_> = (0..200).map(Arc::new).collect();
            for item in &items {
                atomically(|tx| add(tx, item.clone()));
            }
            for (removed, item) in items.iter().enumerate() {
                assert_eq!(held(&items).len(), items.len() - removed, "{name}");
                atomically(|tx| remove(tx, item.clone()));
            }
            assert_eq!(held(&items), [], "{name}");
        });
    });
}

#[test]
fn no_branch_of_an_ord_map_keeps_a_removed_key() {
    alone(|| {
        let mut keys: Vec<_> = (0..1500).map(Arc::new).collect();
        let map: TOrdMap<_, _> = keys.iter().map(|key| (key.clone(), ())).collect();
        fastrand::Rng::with_seed(hytm_testkit::seed()).shuffle(&mut keys);
        for key in keys.chunks(1) {
            atomically(|tx| map.remove(tx, &key[0]));
            assert_eq!(held(key), []);
        }
    });
}

#[test]
fn bulk_removals_let_go_of_their_items() {
    alone(|| {
        let items: Vec<_> = (0..300).map(Arc::new).collect();
        let values = || items.iter().cloned();
        let hashed: THashMap<_, _> = values().zip(values()).collect();
        let ordered: TOrdMap<_, _> = values().zip(values()).collect();
        let (queue, vec): (TQueue<_>, TVec<_>) = (values().collect(), values().collect());
        let slot = TMVar::new(items[299].clone());
        atomically(|tx| {
            hashed.retain(tx, |key, _| **key < 3)?;
            ordered.retain(tx, |key, _| **key < 3)?;
            queue.drain(tx)?;
            slot.take(tx)?;
            vec.truncate(tx, 3)
        });
        assert_eq!(held(&items), [0, 1, 2]);
        atomically(|tx| hashed.clear(tx).and(ordered.clear(tx)).and(vec.clear(tx)));
        assert_eq!(held(&items), []);
    });
}

#[test]
fn a_message_is_kept_only_for_those_yet_to_receive_it() {
    alone(|| {
        let (channel, items) = (TBroadcast::new(), [Arc::new(0), Arc::new(1)]);
        atomically(|tx| channel.send(tx, items[0].clone()));
        let idle = atomically(|tx| channel.subscribe(tx));
        atomically(|tx| channel.send(tx, items[1].clone()));
        assert_eq!(held(&items), [1]);
        drop(idle);
        assert_eq!(held(&items), []);
    });
}

#[test]
fn a_sliding_window_stays_the_same_size() {
    alone(|| {
        for_each_collection(|name, add, remove| {
            let slide = |tx: &mut Transaction, n| add(tx, n).and(remove(tx, n - 100));
            repeat(add, 0..100);
            repeat(&slide, 100..1_000);
            let settled = live_bytes();
            repeat(&slide, 1_000..9_000);
            // Leaking even a bucket or a leaf for every dozen keys would be far more.
            let growth = live_bytes().saturating_sub(settled);
            assert!(growth < 32_000, "{name} grew by {growth} bytes");
        });
    });
}

#[test]
fn emptying_gives_the_memory_back() {
    alone(|| {
        for_each_collection(|name, add, remove| {
            let empty = live_bytes();
            repeat(add, 0..10_000);
            let full = live_bytes() - empty;
            repeat(remove, 0..10_000);
            let kept = live_bytes().saturating_sub(empty);
            assert!(kept < full / 5, "{name} kept {kept} of {full} bytes");
        });
    });
}
