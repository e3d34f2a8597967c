//! Counters, stacks and queues. Everything that goes in must come out.

use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::thread;

use hytm_primitives::nonblocking::*;
use hytm_workbench::compare::{Axis, Member, Runner, Tally};

use crate::Family;

pub fn members() -> Vec<Member> {
    let family = Family("Non-blocking structures", &[Axis::Objects]);
    let with_reads = Family(family.0, &[Axis::Objects, Axis::Reads]);
    [
        with_reads.twins(
            "compare-and-swap counter",
            counter::<CasCounter>,
            counter::<TCounter>,
        ),
        family.twins(
            "Treiber stack with a generation tag",
            stack::<TaggedStack<_>>,
            stack::<TStack<_>>,
        ),
        family.twins(
            "Treiber stack with epochs",
            stack::<EpochStack<_>>,
            stack::<TStack<_>>,
        ),
        Family(family.0, &[])
            .twins(
                "many-producer single-consumer queue",
                one_consumer::<MpscQueue<_>>,
                one_consumer::<TLinkedQueue<_>>,
            )
            .map(|member| member.for_threads(2..=usize::MAX)),
        family.twins(
            "many-producer many-consumer queue",
            queue::<MpmcQueue<_>>,
            queue::<TLinkedQueue<_>>,
        ),
    ]
    .concat()
}

fn counter<C: Counter>(runner: &Runner) -> Result<(), String> {
    let counters = runner.objects(C::default);
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            if choice.read {
                std::hint::black_box(counters[choice.object].get());
            } else {
                counters[choice.object].add(1);
                tally.add(1);
            }
        });
    });
    tally.check(counters.iter().map(|counter| counter.get()).sum())
}

/// Every pop follows a push by the same thread, so none may find nothing.
fn count_pair(tally: &mut Tally, pushed: u64, popped: Option<u64>) {
    tally.add(pushed);
    tally.remove(popped.unwrap_or(0));
    tally.require(popped.is_some());
}

fn stack<S: Stack<u64>>(runner: &Runner) -> Result<(), String> {
    let stacks = runner.objects(S::default);
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            stacks[choice.object].push(choice.bits.into());
            count_pair(tally, choice.bits.into(), stacks[choice.object].pop());
        });
    });
    tally.check(stacks.iter().filter_map(|stack| stack.pop()).sum())
}

fn queue<Q: Queue<u64>>(runner: &Runner) -> Result<(), String> {
    let queues = runner.objects(Q::default);
    let consumers = || queues.iter().map(|queue| queue.consumer().unwrap());
    let tally = runner.run(&|worker| {
        let mut consumers: Vec<_> = consumers().collect();
        worker.repeat(|choice, tally| {
            queues[choice.object].push(choice.bits.into());
            count_pair(tally, choice.bits.into(), consumers[choice.object].pop());
        });
    });
    tally.check(consumers().filter_map(|mut consumer| consumer.pop()).sum())
}

/// The first thread pops until it has every other's `END`. Producers that get far ahead wait, so
/// that memory stays bounded.
fn one_consumer<Q: Queue<u64>>(runner: &Runner) -> Result<(), String> {
    const END: u64 = u64::MAX;
    const BATCH: isize = 64;
    let producers = runner.setting.threads() - 1;
    let most_queued = 16 * BATCH * producers as isize;
    let (queue, queued) = (
        Q::default(),
        crossbeam_utils::CachePadded::new(AtomicIsize::new(0)),
    );
    let tally = runner.run(&|worker| {
        let mut handled = 0;
        let mut ends_batch = || {
            handled += 1;
            handled % BATCH == 0
        };
        if worker.index > 0 {
            worker.repeat(|choice, tally| {
                queue.push(choice.bits.into());
                tally.add(choice.bits.into());
                if ends_batch() {
                    queued.fetch_add(BATCH, Relaxed);
                    while queued.load(Relaxed) > most_queued {
                        thread::yield_now();
                    }
                }
            });
            return queue.push(END);
        }
        let (mut consumer, mut producing) = (queue.consumer().unwrap(), producers);
        worker.serve(|tally| {
            while producing > 0 {
                match consumer.pop() {
                    None => thread::yield_now(),
                    Some(END) => producing -= 1,
                    Some(value) => {
                        tally.remove(value);
                        if ends_batch() {
                            queued.fetch_sub(BATCH, Relaxed);
                        }
                    }
                }
            }
        });
    });
    tally.check(0)
}
