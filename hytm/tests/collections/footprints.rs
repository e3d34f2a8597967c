//! The queues, the array and the slot read, write, clone and keep no more than they must.

use std::cmp::Reverse;
use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;
use std::thread;

use hytm::collections::{TBroadcast, TMVar, TPriorityQueue, TQueue, TSemaphore, TVec};
use hytm::{StmResult, TVar, Transaction, atomically, flush, read_only};

use crate::support::{alone, interleave, panic_message, run};

/// Whether committing `change` reruns a transaction that has run `read`.
fn reruns<A, B: Send>(
    read: impl Fn(&mut Transaction) -> StmResult<A>,
    change: impl Fn(&mut Transaction) -> StmResult<B> + Sync,
) -> bool {
    // One that only reads would commit on its old snapshot.
    let own = TVar::new(0);
    interleave(|tx| read(tx).and(own.write(tx, 1)), change).conflicted
}

#[test]
fn an_operation_that_changes_nothing_reruns_no_reader() {
    run(|| {
        for len in [0, 3, 100] {
            let (queue, ranked) = (TQueue::bounded(100), TPriorityQueue::from_iter(0..len));
            let (vec, channel) = (TVec::from_iter(0..len), TBroadcast::<u32>::new());
            let (slot, permits) = (TMVar::<u32>::empty(), TSemaphore::new(1));
            let inbox = atomically(|tx| queue.extend(tx, 0..len).and(channel.subscribe(tx)));
            let read = |tx: &mut Transaction| {
                let sizes = [queue.len(tx)?, ranked.len(tx)?, inbox.len(tx)?];
                let states = [
                    queue.is_empty(tx)?,
                    ranked.is_empty(tx)?,
                    slot.is_empty(tx)?,
                ];
                let items = [queue.iter(tx)?, ranked.iter(tx)?, vec.iter(tx)?];
                Ok((
                    sizes,
                    states,
                    items.map(Iterator::count),
                    permits.available_permits(tx)?,
                ))
            };
            let nothing = |tx: &mut Transaction| {
                queue.retain(tx, |_| true).and(queue.extend(tx, []))?;
                ranked.retain(tx, |_| true).and(ranked.extend(tx, []))?;
                vec.retain(tx, |_| true).and(vec.drain(tx, ..0))?;
                inbox
                    .clear(tx)
                    .and(inbox.drain(tx))
                    .and(inbox.try_recv(tx))?;
                slot.clear(tx).and(slot.try_take(tx))?;
                permits
                    .acquire_many(tx, 0)
                    .and(permits.release_many(tx, 0))?;
                permits.try_acquire_many(tx, 2)?;
                match len {
                    0 => {
                        queue
                            .clear(tx)
                            .and(queue.drain(tx))
                            .and(queue.try_pop(tx))?;
                        ranked
                            .clear(tx)
                            .and(ranked.drain(tx))
                            .and(ranked.try_pop(tx))?;
                        vec.clear(tx).and(vec.pop(tx)).map(drop)
                    }
                    3 => vec.swap(tx, 1, 1),
                    _ => queue.try_push(tx, 0).map(drop),
                }
            };
            assert!(!reruns(read, nothing), "at length {len}");
            assert!(reruns(read, |tx| vec.push(tx, 0)));
        }
    });
}

#[test]
fn a_scan_conflicts_only_over_what_it_reached() {
    fn visit<T>(items: impl Iterator<Item = StmResult<T>>, count: usize) -> StmResult<()> {
        items.take(count).try_for_each(|item| item.map(drop))
    }

    run(|| {
        let (queue, vec) = (TQueue::from_iter(0..500), TVec::from_iter(0..500));
        let (ranked, channel) = (TPriorityQueue::from_iter(0..500), TBroadcast::new());
        let inbox = atomically(|tx| channel.subscribe(tx));
        atomically(|tx| (0..500).try_for_each(|n| channel.send(tx, n)));
        for (count, expected) in [(100, false), (usize::MAX, true)] {
            let conflicts = [
                reruns(|tx| visit(queue.scan(tx), count), |tx| queue.push(tx, 0)),
                reruns(|tx| visit(ranked.scan(tx), count), |tx| ranked.push(tx, 0)),
                reruns(|tx| visit(inbox.scan(tx), count), |tx| channel.send(tx, 0)),
                reruns(|tx| visit(vec.scan(tx), count), |tx| vec.set(tx, 100, 0)),
                reruns(|tx| visit(vec.scan(tx), count), |tx| vec.push(tx, 0)),
            ];
            assert_eq!(conflicts, [expected; 5]);
        }
    });
}

#[test]
fn methods_that_clone_nothing_take_items_that_are_not_clone() {
    #[derive(Debug, PartialEq)]
    struct Unique(u8);

    run(|| {
        let (vec, slot) = (TVec::from([Unique(0)]).clone(), TMVar::empty().clone());
        let (queue, channel) = (TQueue::from([Unique(4)]), TBroadcast::new().clone());
        let inbox = atomically(|tx| channel.subscribe(tx)).clone();
        atomically(|tx| {
            vec.set(tx, 0, Unique(1)).and(vec.push(tx, Unique(2)))?;
            slot.put(tx, Unique(3)).and(channel.send(tx, Unique(5)))
        });
        let printed = "[Unique(1), Unique(2)] TMVar(Some(Unique(3))) [Unique(4)]";
        assert_eq!(format!("{vec:?} {slot:?} {queue:?}"), printed);
        atomically(|tx| {
            assert_eq!(slot.get_ref(tx)?, Some(&Unique(3)));
            assert!(inbox.iter(tx)?.eq([&Unique(5)]));
            vec.clear(tx).and(slot.clear(tx)).and(queue.clear(tx))
        });
        assert_eq!(format!("{vec:?} {slot:?} {queue:?}"), "[] TMVar(None) []");
    });
}

#[test]
fn a_range_to_drain_is_checked() {
    run(|| {
        let vec = TVec::from([1, 2]);
        let refusal = |start, end| panic_message(|| atomically(|tx| vec.drain(tx, (start, end))));
        assert!(refusal(Included(0), Included(2)).contains("the length is 2"));
        assert!(refusal(Included(0), Included(usize::MAX)).contains("the length is 2"));
        assert!(refusal(Excluded(usize::MAX), Excluded(1)).contains("starts after its end"));
        assert_eq!(read_only(|tx| vec.to_vec(tx)), [1, 2]);
    });
}

/// Adds and removes at random, and checks after each step that only the `contents` are alive.
fn keeps_only_its_contents(
    add: impl Fn(&mut Transaction, &[Arc<u32>]) -> StmResult<()>,
    remove_one: impl Fn(&mut Transaction) -> StmResult<()>,
    remove_many: impl Fn(&mut Transaction, Option<u32>) -> StmResult<()>,
    contents: impl Fn(&mut Transaction) -> StmResult<Vec<u32>>,
) {
    let mut random = fastrand::Rng::with_seed(hytm_testkit::seed());
    let mut items: Vec<Arc<u32>> = Vec::new();
    for step in 0..150 {
        let count = [1, 1, 1, 5, 40][random.usize(..5)];
        let fresh = (0..count).map(|nth| Arc::new(random.u32(..400) << 16 | step << 8 | nth));
        let fresh: Vec<_> = fresh.collect();
        match random.u8(..20) {
            0..5 => atomically(|tx| add(tx, &fresh)),
            5..10 => fresh
                .chunks(1)
                .for_each(|one| atomically(|tx| add(tx, one))),
            10..18 => fresh.iter().for_each(|_| atomically(&remove_one)),
            18 => atomically(|tx| remove_many(tx, Some(step % 3 + 2))),
            _ => atomically(|tx| remove_many(tx, None)),
        }
        items.extend(fresh);
        flush();
        items.retain(|item| Arc::strong_count(item) > 1);
        items.sort();
        let mut expected = atomically(&contents);
        expected.sort();
        assert_eq!(Vec::from_iter(items.iter().map(|item| **item)), expected);
    }
}

/// For a collection with std's `extend`, `retain`, `clear` and `iter`.
macro_rules! check_what_is_kept {
    ($collection:expr, $pop:ident, $wrap:expr, |$item:ident| $number:expr) => {
        let it = $collection;
        keeps_only_its_contents(
            |tx, items| it.extend(tx, items.iter().cloned().map($wrap)),
            |tx| it.$pop(tx).map(drop),
            |tx, divisor| match divisor {
                Some(divisor) => it.retain(tx, |$item| $number % divisor != 0),
                None => it.clear(tx),
            },
            |tx| Ok(it.iter(tx)?.map(|$item| $number).collect()),
        );
    };
}

#[test]
fn no_removed_item_is_kept_alive() {
    alone(|| {
        type Item = Arc<u32>;
        check_what_is_kept!(TQueue::<Item>::unbounded(), try_pop, Item::from, |it| **it);
        check_what_is_kept!(TVec::<Item>::new(), pop, Item::from, |it| **it);
        check_what_is_kept!(
            TPriorityQueue::<Reverse<Item>>::new(),
            try_pop,
            Reverse,
            |it| *it.0
        );

        let channel = TBroadcast::new();
        let inbox = atomically(|tx| channel.subscribe(tx));
        keeps_only_its_contents(
            |tx, items| {
                items
                    .iter()
                    .try_for_each(|item| channel.send(tx, item.clone()))
            },
            |tx| inbox.try_recv(tx).map(drop),
            |tx, _| inbox.clear(tx),
            |tx| Ok(inbox.iter(tx)?.map(|item| **item).collect()),
        );
        let slot = TMVar::empty();
        keeps_only_its_contents(
            |tx, items| slot.replace(tx, items[0].clone()).map(drop),
            |tx| slot.try_take(tx).map(drop),
            |tx, _| slot.clear(tx),
            |tx| Ok(Vec::from_iter(slot.get_ref(tx)?.map(|item| **item))),
        );
    });
}

#[test]
fn huge_collections_are_cleared_on_a_small_stack() {
    alone(|| {
        let item = Arc::new(0);
        let items = || std::iter::repeat_n(item.clone(), 40_000);
        let (queue, vec) = (TQueue::from_iter(items()), TVec::from_iter(items()));
        let (ranked, channel) = (TPriorityQueue::from_iter(items()), TBroadcast::new());
        let inbox = atomically(|tx| channel.subscribe(tx));
        items().for_each(|item| atomically(|tx| channel.send(tx, item.clone())));
        let clear = || {
            atomically(|tx| queue.clear(tx).and(vec.clear(tx)).and(ranked.clear(tx)));
            atomically(|tx| inbox.clear(tx));
            flush();
        };
        let small = thread::Builder::new().stack_size(64 << 10);
        thread::scope(|scope| drop(small.spawn_scoped(scope, clear).unwrap()));
        assert_eq!(Arc::strong_count(&item), 1);
    });
}
