//! Every operation that waits is woken by the one that it waits for.

use std::sync::mpsc;
use std::thread;

use hytm::collections::{TBroadcast, THashMap, TMVar, TOrdMap, TPriorityQueue, TQueue, TSemaphore};
use hytm::{StmError, StmResult, Transaction, atomically, unwrap_or_retry};

use crate::support::run;

/// Commits `release` once `wait` has retried, and returns what `wait` then gives.
fn released<R: Send, U>(
    wait: impl Fn(&mut Transaction) -> StmResult<R> + Sync,
    release: impl FnMut(&mut Transaction) -> StmResult<U>,
) -> R {
    let (retried, has_retried) = mpsc::channel();
    let wait = &wait;
    thread::scope(|scope| {
        let waiter = scope.spawn(move || {
            atomically(|tx| {
                let result = wait(tx);
                if matches!(result, Err(StmError::Retry)) {
                    retried.send(()).unwrap();
                }
                result
            })
        });
        has_retried.recv().expect("the operation did not wait");
        atomically(release);
        waiter.join().unwrap()
    })
}

#[test]
fn a_queue_at_every_place_in_a_batch() {
    run(|| {
        let (empty, full) = (TQueue::unbounded(), TQueue::bounded(5));
        atomically(|tx| full.extend(tx, 0..5));
        for n in 0..70 {
            assert_eq!(released(|tx| empty.pop(tx), |tx| empty.push(tx, n)), n);
            released(|tx| full.push(tx, n + 5), |tx| full.pop(tx));
        }
        assert_eq!(atomically(|tx| full.drain(tx)), [70, 71, 72, 73, 74]);
        assert_eq!(released(|tx| empty.peek(tx), |tx| empty.push(tx, 1)), 1);
    });
}

#[test]
fn a_key_that_arrives_with_enough_others_to_move_its_place() {
    run(|| {
        let (hashed, ordered) = (THashMap::new(), TOrdMap::new());
        let entries = || (0..1_000).zip(1..);
        let get = |tx: &mut Transaction| unwrap_or_retry(hashed.get(tx, &999)?);
        assert_eq!(released(get, |tx| hashed.extend(tx, entries())), 1_000);
        let get = |tx: &mut Transaction| unwrap_or_retry(ordered.get(tx, &999)?);
        assert_eq!(released(get, |tx| ordered.extend(tx, entries())), 1_000);
    });
}

#[test]
fn the_other_collections() {
    run(|| {
        let ranked = TPriorityQueue::new();
        assert_eq!(released(|tx| ranked.pop(tx), |tx| ranked.push(tx, 1)), 1);

        let slot = TMVar::empty();
        assert_eq!(released(|tx| slot.peek(tx), |tx| slot.put(tx, 2)), 2);
        released(|tx| slot.put(tx, 3), |tx| slot.take(tx));
        assert_eq!(atomically(|tx| slot.take(tx)), 3);
        assert_eq!(released(|tx| slot.take(tx), |tx| slot.put(tx, 4)), 4);

        let channel = TBroadcast::new();
        let inbox = atomically(|tx| channel.subscribe(tx));
        assert_eq!(released(|tx| inbox.recv(tx), |tx| channel.send(tx, 5)), 5);

        let permits = TSemaphore::new(1);
        released(|tx| permits.acquire_many(tx, 2), |tx| permits.release(tx));
        assert!(!atomically(|tx| permits.try_acquire(tx)));
    });
}
