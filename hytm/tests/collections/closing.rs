//! Closing wakes those who wait, loses no item, and refuses by name the sends that cannot report it.

use std::sync::mpsc;
use std::thread;

use hytm::collections::{Closed, TBroadcast, TPriorityQueue, TQueue};
use hytm::{StmError, StmResult, Transaction, atomically, optionally};

use crate::support::{panic_message, run};

/// What three threads get from `wait`, if `close` commits once all have retried.
fn closed_on<R: Send>(
    wait: impl Fn(&mut Transaction) -> StmResult<R> + Sync,
    close: impl Fn(&mut Transaction) -> StmResult<bool>,
) -> [R; 3] {
    thread::scope(|scope| {
        let waiters = [&wait; 3].map(|wait| {
            let (retried, has_retried) = mpsc::channel();
            let waiter = scope.spawn(move || {
                atomically(|tx| {
                    wait(tx)
                        .inspect_err(|&why| _ = (why == StmError::Retry).then(|| retried.send(())))
                })
            });
            has_retried.recv().expect("the operation did not wait");
            waiter
        });
        assert!(atomically(&close));
        assert!(!atomically(&close));
        waiters.map(|waiter| waiter.join().unwrap())
    })
}

#[test]
fn every_waiting_receiver_learns_of_it() {
    run(|| {
        let all_told = [Err::<u8, _>(Closed(())); 3];
        for used in [0, 1, 40] {
            let queue = TQueue::from_iter(0..used);
            atomically(|tx| queue.drain(tx));
            let told = closed_on(|tx| queue.pop_or_closed(tx), |tx| queue.close(tx));
            assert_eq!(told, all_told);
        }
        let ranked = TPriorityQueue::new();
        let told = closed_on(|tx| ranked.pop_or_closed(tx), |tx| ranked.close(tx));
        assert_eq!(told, all_told);
        let channel = TBroadcast::new();
        let inbox = atomically(|tx| channel.subscribe(tx));
        let told = closed_on(|tx| inbox.recv_or_closed(tx), |tx| channel.close(tx));
        assert_eq!(told, all_told);
    });
}

#[test]
fn every_waiting_sender_gets_its_item_back() {
    run(|| {
        let queue = TQueue::bounded(1);
        atomically(|tx| queue.push(tx, 1));
        let told = closed_on(|tx| queue.push_or_closed(tx, 2), |tx| queue.close(tx));
        assert_eq!(told, [Err(Closed(2)); 3]);
        assert_eq!(atomically(|tx| queue.drain(tx)), [1]);
    });
}

#[test]
fn an_item_that_races_with_it_is_either_received_or_given_back() {
    run(|| {
        for before_closing in 0..40 {
            let queue = TQueue::bounded(3);
            let send =
                || (0..).take_while(|&n| atomically(|tx| queue.push_or_closed(tx, n)).is_ok());
            let receive = || std::iter::from_fn(|| atomically(|tx| queue.pop_or_closed(tx)).ok());
            thread::scope(|scope| {
                let senders = [(); 3].map(|()| scope.spawn(|| send().count()));
                let mut received = receive().take(before_closing).count();
                let receivers = [(); 2].map(|()| scope.spawn(|| receive().count()));
                atomically(|tx| queue.close(tx));
                received += receivers.map(|it| it.join().unwrap()).iter().sum::<usize>();
                assert_eq!(received, senders.map(|it| it.join().unwrap()).iter().sum());
            });
        }
    });
}

#[test]
fn operations_that_cannot_report_it_panic_or_wait() {
    run(|| {
        let (queue, ranked, channel) = (
            TQueue::unbounded(),
            TPriorityQueue::new(),
            TBroadcast::new(),
        );
        let inbox = atomically(|tx| channel.subscribe(tx));
        atomically(|tx| queue.close(tx).and(ranked.close(tx)).and(channel.close(tx)));
        let messages = [
            panic_message(|| atomically(|tx| queue.push(tx, 1))),
            panic_message(|| atomically(|tx| queue.extend(tx, [1]))),
            panic_message(|| atomically(|tx| ranked.push(tx, 1))),
            panic_message(|| atomically(|tx| ranked.extend(tx, [1]))),
            panic_message(|| atomically(|tx| channel.send(tx, 1))),
        ];
        assert!(
            messages.iter().all(|it| it.contains("_or_closed")),
            "{messages:?}"
        );
        let any = |tx: &mut Transaction| {
            tx.or(
                |tx| queue.pop(tx),
                |tx| tx.or(|tx| ranked.pop(tx), |tx| inbox.recv(tx)),
            )
        };
        assert_eq!(atomically(|tx| optionally(tx, any)), None);
    });
}
