//! However many wait on a collection, an item reruns few of them, and goes to the oldest.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use hytm::collections::{TMVar, TPriorityQueue, TQueue, TSemaphore};
use hytm::{StmResult, Transaction, atomically, atomically_async};
use tokio::sync::mpsc;
use tokio::task::yield_now;

use crate::support::alone;

const ITEMS: usize = 100;

fn crowd() -> usize {
    hytm_testkit::scaled(10_000, 200)
}

/// Starts tasks that `wait` again and again, and has `supply` satisfy `burst` of them at a time.
fn serves_in_order<C: Send + Sync + 'static, A, B>(
    collection: C,
    burst: usize,
    wait: impl Fn(&C, &mut Transaction) -> StmResult<A> + Copy + Send + Sync + 'static,
    supply: impl Fn(&C, &mut Transaction) -> StmResult<B>,
) {
    let shared = Arc::new((collection, AtomicUsize::new(0)));
    let (collection, runs) = &*shared;
    let (report, mut served) = mpsc::unbounded_channel();
    let settle = async || loop {
        let before = runs.load(SeqCst);
        for _ in 0..4 {
            yield_now().await;
        }
        if runs.load(SeqCst) == before {
            break before;
        }
    };
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime.unwrap().block_on(async {
        for id in 0..crowd() {
            let (shared, report) = (shared.clone(), report.clone());
            tokio::spawn(async move {
                let counted = |tx: &mut Transaction| {
                    shared.1.fetch_add(1, SeqCst);
                    wait(&shared.0, tx).map(drop)
                };
                loop {
                    atomically_async(counted).await;
                    report.send(id).unwrap();
                    yield_now().await;
                }
            });
        }
        let before = settle().await;
        assert!(before <= crowd() + 4, "{before} runs to fall asleep");
        for first in (0..ITEMS).step_by(burst) {
            (0..burst).for_each(|_| drop(atomically(|tx| supply(collection, tx))));
            for oldest in first..first + burst {
                let id = served.recv().await.unwrap();
                // Within a burst, one that has been served may come back ahead of the sleepers.
                assert!(id == oldest || burst > 1, "{id} was served before {oldest}");
            }
            let spent = settle().await - before;
            assert!(spent <= 4 * (first + burst), "{spent} runs by item {first}");
        }
    });
}

fn each_burst(check: impl Fn(usize)) {
    alone(|| [1, 5].into_iter().for_each(check));
}

#[test]
fn consumers_of_a_new_queue() {
    each_burst(|burst| {
        serves_in_order(TQueue::unbounded(), burst, TQueue::pop, |it, tx| {
            it.push(tx, 1)
        });
    });
}

/// Nobody waited while it was emptied, so it was not marked as empty.
#[test]
fn consumers_of_a_used_queue() {
    each_burst(|burst| {
        let queue = TQueue::bounded(8);
        atomically(|tx| queue.push(tx, Box::new(0)).and(queue.pop(tx)));
        serves_in_order(queue, burst, TQueue::pop_or_closed, |it, tx| {
            it.push(tx, Box::new(1))
        });
    });
}

#[test]
fn consumers_of_either_of_two_queues() {
    each_burst(|burst| {
        let turn = AtomicUsize::new(0);
        serves_in_order(
            [(); 2].map(|()| TQueue::unbounded()),
            burst,
            |[urgent, routine], tx| tx.or(|tx| urgent.pop(tx), |tx| routine.pop(tx)),
            |it, tx| it[turn.fetch_add(1, SeqCst) % 3 % 2].push(tx, 1),
        );
    });
}

#[test]
fn producers_of_a_full_queue() {
    each_burst(|burst| {
        let queue = TQueue::bounded(burst);
        atomically(|tx| queue.extend(tx, 0..burst));
        serves_in_order(queue, burst, |it, tx| it.push(tx, 1), TQueue::pop);
    });
}

#[test]
fn consumers_of_a_priority_queue() {
    each_burst(|burst| {
        serves_in_order(
            TPriorityQueue::new(),
            burst,
            TPriorityQueue::pop,
            |it, tx| it.push(tx, 1),
        );
    });
}

#[test]
fn a_semaphore() {
    each_burst(|burst| {
        serves_in_order(
            TSemaphore::new(0),
            burst,
            TSemaphore::acquire,
            TSemaphore::release,
        );
    });
}

#[test]
fn either_side_of_a_slot() {
    let put = |it: &TMVar<String>, tx: &mut Transaction| it.put(tx, "boxed".into());
    alone(|| {
        serves_in_order(TMVar::empty(), 1, TMVar::take, put);
        serves_in_order(TMVar::new(String::new()), 1, put, TMVar::take);
    });
}
