//! The time to pass one item through a queue: a push and a pop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::black_box;
use std::sync::Mutex;
use std::time::Duration;

use hytm::atomically;
use hytm::collections::{TPriorityQueue, TQueue};
use hytm_workbench::timing::{share, time, time_random};

use crate::cases::{Cases, THREADS};

/// The items that a priority queue holds throughout.
const RANKED: u64 = 1000;

pub fn add_to(cases: &mut Cases) {
    single_items(cases);
    batches(cases);
    priorities(cases);
}

fn single_items(cases: &mut Cases) {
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

/// Items go in by `extend` and out by `drain`, beside the same with a push for each.
fn batches(cases: &mut Cases) {
    type Fill = fn(&TQueue<u64>, u64);
    let fills: [(_, Fill); 2] = [
        ("extend", |queue, size| {
            atomically(|tx| queue.extend(tx, 0..size))
        }),
        ("single pushes", |queue, size| {
            (0..size).for_each(|item| atomically(|tx| queue.push(tx, item)));
        }),
    ];
    for size in [16, 1000] {
        for (name, fill) in fills {
            cases.add(format!("queue/batches_of_{size}"), name, move |items| {
                let queue = TQueue::unbounded();
                time(1, |_| {
                    for done in (0..items).step_by(size as usize) {
                        fill(&queue, size.min(items - done));
                        black_box(atomically(|tx| queue.drain(tx)));
                    }
                })
            });
        }
    }
}

/// A timer queue: the earliest deadline is popped, and pushed again a random while later.
fn priorities(cases: &mut Cases) {
    let start = || (0..RANKED).map(|n| Reverse(n * RANKED));
    let later = |Reverse(now): Reverse<u64>, random: &mut fastrand::Rng| {
        Reverse(now + random.u64(..RANKED * RANKED))
    };
    for threads in THREADS {
        let case = format!("queue/priority_{RANKED}/{threads}_threads");
        cases.add(case.clone(), "TPriorityQueue", move |items| {
            let queue = TPriorityQueue::from_iter(start());
            time_random(threads, items, |random| {
                let next = later(atomically(|tx| queue.pop(tx)), random);
                atomically(|tx| queue.push(tx, next));
            })
        });
        cases.add(case, "Mutex<BinaryHeap>", move |items| {
            let heap = Mutex::new(BinaryHeap::from_iter(start()));
            time_random(threads, items, |random| {
                let next = later(heap.lock().unwrap().pop().unwrap(), random);
                heap.lock().unwrap().push(next);
            })
        });
    }
    let case = format!("queue/priority_{RANKED}/1_threads");
    cases.add(case, "BinaryHeap", move |items| {
        time(1, |_| {
            let (mut heap, mut random) = (BinaryHeap::from_iter(start()), fastrand::Rng::new());
            for _ in 0..items {
                let next = later(heap.pop().unwrap(), &mut random);
                heap.push(black_box(next));
            }
        })
    });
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
