//! `atomically_async`.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use hytm::{StmError, StmResult, TVar, Transaction, atomically, atomically_async, guard};
use hytm_testkit::scaled;

use crate::support::{Count, elsewhere, guarded, panic_message, set};

/// A waker that counts, and checks that it is woken outside any transaction.
#[derive(Default)]
pub struct Alarm(pub Count);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        atomically(|_| Ok(()));
        self.0.bump();
    }
}

pub fn poll<F: Future>(future: Pin<&mut F>, alarm: &Arc<Alarm>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(&Waker::from(Arc::clone(alarm))))
}

fn take_one(tx: &mut Transaction, stock: &TVar<u32>) -> StmResult<u32> {
    let count = stock.read(tx)?;
    guard(count > 0)?;
    stock.write(tx, count - 1).map(|()| count)
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_time()
        .build()
        .unwrap()
}

#[test]
fn a_commit_wakes_the_latest_waker_once() {
    let (stock, runs) = (TVar::new(0), Count::default());
    let (old, new) = (Arc::new(Alarm::default()), Arc::new(Alarm::default()));
    let mut future = pin!(atomically_async(|tx| (runs.bump(), take_one(tx, &stock)).1));
    assert_eq!(poll(future.as_mut(), &old), Poll::Pending);
    assert_eq!(poll(future.as_mut(), &new), Poll::Pending);
    elsewhere(|| (1..=3).for_each(|count| set(&stock, count)));
    assert_eq!((old.0.get(), new.0.get()), (0, 1));
    assert_eq!(poll(future.as_mut(), &new), Poll::Ready(3));
    assert!(panic_message(|| poll(future.as_mut(), &new)).contains("polled after it had finished"));
    assert_eq!(stock.read_atomic(), 2);
}

#[test]
fn a_dropped_or_forgotten_future_takes_nothing() {
    let (stock, alarm) = (TVar::new(0), Arc::new(Alarm::default()));
    for woken_first in [false, true] {
        set(&stock, 0);
        let mut future = Box::pin(atomically_async(|tx| take_one(tx, &stock)));
        assert!(poll(future.as_mut(), &alarm).is_pending());
        if woken_first {
            set(&stock, 1);
        }
        drop(future);
        assert_eq!(
            (stock.read_atomic(), Arc::strong_count(&alarm)),
            (u32::from(woken_first), 1)
        );
    }
    set(&stock, 0);
    let mut future = Box::pin(atomically_async(|tx| take_one(tx, &stock)));
    assert!(poll(future.as_mut(), &alarm).is_pending());
    // To the library this is a forgotten future, but it leaks nothing for a sanitizer to report.
    set(&stock, 1);
    guarded(hytm::flush);
    assert_eq!(stock.read_atomic(), 1);
}

#[test]
fn a_future_whose_hook_panicked_does_not_commit_again() {
    let (commits, alarm) = (TVar::new(0), Arc::default());
    let mut future = pin!(atomically_async(|tx| {
        tx.after_commit(|| panic!("hook"));
        commits.modify(tx, |n| n + 1)
    }));
    assert_eq!(panic_message(|| poll(future.as_mut(), &alarm)), "hook");
    assert!(panic_message(|| poll(future.as_mut(), &alarm)).contains("finished or panicked"));
    assert_eq!(commits.read_atomic(), 1);
}

#[test]
fn a_closure_that_keeps_failing_gives_the_executor_a_turn() {
    let alarm = Arc::new(Alarm::default());
    let future = pin!(atomically_async::<(), _>(|_| Err(StmError::Failure)));
    assert!(guarded(|| poll(future, &alarm)).is_pending());
    assert_eq!(alarm.0.get(), 1);
}

#[test]
fn ten_thousand_tasks_wait_on_one_variable() {
    let (stock, runs, tasks) = (TVar::new(0), Count::default(), scaled(10_000, 10));
    let runtime = runtime();
    let mut taken: Vec<u32> = guarded(|| {
        let waiting: Vec<_> = (0..tasks)
            .map(|_| {
                let (stock, runs) = (stock.clone(), runs.clone());
                runtime.spawn(atomically_async(move |tx| {
                    (runs.bump(), take_one(tx, &stock)).1
                }))
            })
            .collect();
        runs.wait_for(tasks as usize);
        set(&stock, tasks);
        waiting
            .into_iter()
            .map(|task| runtime.block_on(task).unwrap())
            .collect()
    });
    taken.sort_unstable();
    assert!(taken.into_iter().eq(1..=tasks));
}

#[test]
fn cancelled_consumers_lose_no_item() {
    let (stock, produced) = (TVar::new(0), scaled(400, 10));
    let runtime = runtime();
    let consume = |stock: TVar<u32>| async move {
        let mut taken = 0;
        for _ in 0..produced / 4 {
            let take = atomically_async(|tx| take_one(tx, &stock));
            taken += u32::from(
                tokio::time::timeout(Duration::from_micros(300), take)
                    .await
                    .is_ok(),
            );
        }
        taken
    };
    let taken: u32 = guarded(|| {
        let consumers: Vec<_> = (0..4)
            .map(|_| runtime.spawn(consume(stock.clone())))
            .collect();
        for _ in 0..produced {
            atomically(|tx| stock.modify(tx, |n| n + 1));
            std::thread::sleep(Duration::from_micros(400));
        }
        consumers
            .into_iter()
            .map(|task| runtime.block_on(task).unwrap())
            .sum()
    });
    assert_eq!(taken + stock.read_atomic(), produced);
}
