//! The time to pass one item through a queue: a push and a pop.

use std::hint::black_box;
use std::time::Duration;

use hytm::atomically;
use hytm::collections::TQueue;
use hytm_workbench::timing::{share, time};

use crate::cases::{Cases, THREADS};

pub fn add_to(cases: &mut Cases) {
    for (label, capacity) in [("unbounded", None), ("bounded_1024", Some(1024))] {
        for threads in THREADS {
            let case = format!("queue/{label}/{threads}_threads");
            cases.add(case.clone(), "TQueue", move |items| {
                let queue = capacity.map_or_else(TQueue::unbounded, TQueue::bounded);
                let push = |item| atomically(|tx| queue.push(tx, item));
                pass(threads, items, push, || atomically(|tx| queue.pop(tx)))
            });
            cases.add(case, "crossbeam-channel", move |items| {
                let (sender, receiver) =
                    capacity.map_or_else(crossbeam_channel::unbounded, crossbeam_channel::bounded);
                let push = |item| sender.send(item).unwrap();
                pass(threads, items, push, || receiver.recv().unwrap())
            });
        }
    }
}

/// Half the threads push and half pop. A lone thread takes turns.
fn pass(
    threads: u64,
    items: u64,
    push: impl Fn(u64) + Sync,
    pop: impl Fn() -> u64 + Sync,
) -> Duration {
    time(threads, |thread| {
        let (pushes, pops) = (thread % 2 == 0, thread % 2 == 1 || threads == 1);
        for item in 0..share(items, threads.div_ceil(2), thread / 2) {
            if pushes {
                push(item);
            }
            if pops {
                black_box(pop());
            }
        }
    })
}
