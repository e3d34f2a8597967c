//! A task that never has to wait still lets others run.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use hytm::collections::TQueue;
use hytm::{TVar, atomically_async, guard};

use crate::support::{elsewhere, guarded};
use crate::{Alarm, Manual, executor};

/// The most transactions that may go by without a yield, if the clock stands still.
const MOST_IN_A_ROW: u64 = 4096;

#[test]
fn a_timeout_around_a_loop_over_a_full_queue_fires() {
    let queue = TQueue::from([0]);
    let churn = async {
        loop {
            atomically_async(|tx| queue.pop(tx).and_then(|item| queue.push(tx, item))).await;
        }
    };
    let timed = async { tokio::time::timeout(Duration::from_millis(50), churn).await };
    assert!(guarded(|| executor::tokio().block_on(timed)).is_err());
}

#[test]
fn a_loop_yields_alone_or_selecting_over_other_transactions() {
    for sibling in ["none", "asleep", "ready"] {
        let (count, is_stopped) = (TVar::new(0_u64), TVar::new(false));
        let bump = || atomically_async(|tx| count.modify(tx, |n| n + 1));
        let service = async {
            let mut stop = pin!(atomically_async(|tx| guard(is_stopped.read(tx)?)));
            loop {
                let (mut first, mut second) = (pin!(bump()), pin!(bump()));
                poll_fn(|context| match sibling {
                    "asleep" if stop.as_mut().poll(context).is_ready() => Poll::Ready(()),
                    "ready" if second.as_mut().poll(context).is_ready() => Poll::Ready(()),
                    _ => first.as_mut().poll(context),
                })
                .await;
            }
        };
        guarded(|| {
            let mut task = Manual::<()>::asleep(service);
            for polls in 1..20 {
                assert!(task.wakes() >= polls, "{sibling}");
                let before = count.read_atomic();
                assert!(task.poll().is_pending());
                assert!((1..=MOST_IN_A_ROW + 1).contains(&(count.read_atomic() - before)));
            }
        });
    }
}

#[test]
fn a_caller_that_polls_only_once_is_seldom_refused() {
    let count = TVar::new(0);
    let is_ready = |waker: &Waker| {
        std::thread::sleep(Duration::from_micros(200));
        let bump = pin!(atomically_async(|tx| count.modify(tx, |n| n + 1)));
        bump.poll(&mut Context::from_waker(waker)).is_ready()
    };
    elsewhere(|| assert!((0..128).all(|_| is_ready(Waker::noop()))));
    let waker = Waker::from(Arc::new(Alarm::default()));
    elsewhere(|| assert!((0..90).filter(|_| !is_ready(&waker)).count() <= 10));
}
