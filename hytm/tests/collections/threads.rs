//! Threads that run freely, with nothing but the collections to order them.

use std::collections::BTreeMap;
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use hytm::collections::{TBroadcast, THashMap, TOrdMap, TQueue, TSemaphore};
use hytm::{TVar, atomically, read_only};

use crate::support::run;

/// Runs `work(0)` to `work(threads - 1)` at once, and `watch` again and again until they end.
fn race<R: Send>(threads: u32, work: impl Fn(u32) -> R + Sync, watch: impl Fn() + Sync) -> Vec<R> {
    let (start, done) = (Barrier::new(threads as usize + 1), AtomicBool::new(false));
    let work = |id| {
        start.wait();
        work(id)
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            start.wait();
            while !done.load(Relaxed) {
                watch();
                thread::yield_now();
            }
        });
        let workers: Vec<_> = (0..threads)
            .map(|id| scope.spawn(move || work(id)))
            .collect();
        let results: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
        done.store(true, Relaxed);
        results.into_iter().map(Result::unwrap).collect()
    })
}

/// Each thread has every third key, so they share buckets and nodes but can each keep a model.
macro_rules! check_map_as_it_grows_and_shrinks {
    ($map:expr) => {
        let map = $map;
        let work = |id| {
            let mut random = fastrand::Rng::with_seed(hytm_testkit::seed() + u64::from(id));
            let mut model = BTreeMap::new();
            for step in 0..6_000_u32 {
                let key = random.u32(..400) * 3 + id;
                let is_growing = step / 1_500 % 2 == 0;
                if is_growing != (step % 20 == 0) {
                    let previous = atomically(|tx| map.insert(tx, key, step));
                    assert_eq!(previous, model.insert(key, step));
                } else {
                    assert_eq!(atomically(|tx| map.remove(tx, &key)), model.remove(&key));
                }
            }
            model
        };
        let snapshot = || {
            read_only(|tx| {
                let entries = map.iter(tx)?;
                // Inside the closure, as this must hold even in an attempt that is thrown away.
                assert_eq!(entries.len(), map.len(tx)?);
                let distinct = BTreeMap::from_iter(entries.clone().map(|(k, v)| (*k, *v)));
                assert_eq!(distinct.len(), entries.len());
                Ok(distinct)
            })
        };
        let models = race(3, work, || drop(snapshot()));
        assert_eq!(snapshot(), models.into_iter().flatten().collect());
    };
}

#[test]
fn a_hash_map_yields_len_items_as_it_grows_and_shrinks() {
    run(|| {
        check_map_as_it_grows_and_shrinks!(THashMap::new());
    });
}

#[test]
fn an_ord_map_yields_len_items_as_it_grows_and_shrinks() {
    run(|| {
        check_map_as_it_grows_and_shrinks!(TOrdMap::new());
    });
}

#[test]
fn an_item_moving_between_collections_is_always_in_exactly_one() {
    run(|| {
        let queue: TQueue<u32> = (0..60).collect();
        let (hashed, ordered) = (THashMap::new(), TOrdMap::new());
        let step = |id, key| {
            atomically(|tx| match id {
                0 => match queue.try_pop(tx)? {
                    Some(item) => hashed.insert(tx, item, ()),
                    None => Ok(None),
                },
                1 => match hashed.remove(tx, &key)? {
                    Some(()) => ordered.insert(tx, key, ()),
                    None => Ok(None),
                },
                _ => match ordered.pop_first(tx)? {
                    Some((item, ())) => queue.push(tx, item).map(|()| None),
                    None => Ok(None),
                },
            })
        };
        let census = || {
            read_only(|tx| {
                let items = queue.iter(tx)?.chain(hashed.keys(tx)?);
                let mut items: Vec<u32> = items.chain(ordered.keys(tx)?).copied().collect();
                items.sort();
                assert_eq!(items, Vec::from_iter(0..60));
                assert_eq!(queue.len(tx)? + hashed.len(tx)? + ordered.len(tx)?, 60);
                Ok(())
            });
        };
        let work = |id| (0..5_000).for_each(|n| assert_eq!(step((id + n) % 3, n / 3 % 60), None));
        race(3, work, census);
        census();
    });
}

#[test]
fn a_queue_delivers_each_item_once_and_in_its_producers_order() {
    const EACH: u32 = 2_000;
    run(|| {
        for queue in [TQueue::bounded(3), TQueue::bounded(40), TQueue::unbounded()] {
            let work = |id| -> Vec<u32> {
                if id >= 2 {
                    return (0..EACH).map(|_| atomically(|tx| queue.pop(tx))).collect();
                }
                (0..EACH).for_each(|n| atomically(|tx| queue.push(tx, id * EACH + n)));
                Vec::new()
            };
            let watch = || {
                let (len, items) = read_only(|tx| Ok((queue.len(tx)?, queue.iter(tx)?.len())));
                assert_eq!(len, items);
                assert!(len <= queue.capacity().unwrap_or(usize::MAX));
            };
            let received = race(4, work, watch);
            for (items, producer) in received.iter().flat_map(|items| [(items, 0), (items, 1)]) {
                assert!(items.iter().filter(|&n| n / EACH == producer).is_sorted());
            }
            let mut all = received.concat();
            all.sort();
            assert_eq!(all, Vec::from_iter(0..2 * EACH));
        }
    });
}

#[test]
fn all_subscribers_get_the_same_order() {
    run(|| {
        let channel = TBroadcast::new();
        let inboxes = [(); 2].map(|()| atomically(|tx| channel.subscribe(tx)));
        let work = |id: u32| -> Vec<u32> {
            if let Some(inbox) = inboxes.get(id as usize) {
                return (0..2_000)
                    .map(|_| atomically(|tx| inbox.recv(tx)))
                    .collect();
            }
            (0..1_000).for_each(|n| atomically(|tx| channel.send(tx, id % 2 * 1_000 + n)));
            Vec::new()
        };
        let mut received = race(4, work, || ());
        assert_eq!(received[0], received[1]);
        received[0].sort();
        assert_eq!(received[0], Vec::from_iter(0..2_000));
    });
}

#[test]
fn a_semaphore_admits_no_more_than_its_permits() {
    run(|| {
        let (semaphore, inside) = (TSemaphore::new(2), TVar::new(0));
        let work = |_| {
            for _ in 0..100 {
                atomically(|tx| semaphore.acquire(tx));
                atomically(|tx| inside.modify(tx, |count| count + 1));
                thread::yield_now();
                assert!(inside.read_atomic() <= 2);
                atomically(|tx| inside.modify(tx, |count| count - 1));
                atomically(|tx| semaphore.release(tx));
            }
        };
        race(4, work, || ());
        assert_eq!(read_only(|tx| semaphore.available_permits(tx)), 2);
    });
}
