//! Random programs against the sequential model, alone and concurrently.

use std::collections::HashSet;
use std::sync::Barrier;
use std::thread;

use hytm_testkit::{property, scaled};

use crate::program::{Call, Memory, Model, Op, Outcome, VARIABLES};
use crate::support::{Count, guarded};

#[derive(Debug)]
struct Event {
    call: Call,
    outcome: Outcome,
    started: usize,
    ended: usize,
}

fn record(memory: &Memory, clock: &Count, call: Call) -> Event {
    let started = clock.bump();
    let outcome = memory.call(&call);
    Event {
        call,
        outcome,
        started,
        ended: clock.bump(),
    }
}

/// Searches for one order of all events that keeps to real time and explains every outcome.
fn is_strictly_serializable(threads: &[Vec<Event>]) -> bool {
    let mut frontier = vec![(vec![0; threads.len()], Model::default())];
    let mut visited = HashSet::new();
    while let Some((done, model)) = frontier.pop() {
        let pending = || {
            (0..threads.len())
                .filter_map(|thread| Some((thread, threads[thread].get(done[thread])?)))
        };
        let Some(first_end) = pending().map(|(_, event)| event.ended).min() else {
            return true;
        };
        for (thread, event) in pending().filter(|(_, event)| event.started < first_end) {
            let mut next = (done.clone(), model.clone());
            next.0[thread] += 1;
            if next.1.call(&event.call) == event.outcome && visited.insert(next.clone()) {
                frontier.push(next);
            }
        }
    }
    false
}

fn read_everything() -> Call {
    Call::ReadOnly((0..VARIABLES).collect())
}

#[test]
fn programs_match_the_model() {
    fn agrees(calls: Vec<Call>) -> bool {
        let (memory, mut model) = (Memory::new(), Model::default());
        calls
            .iter()
            .chain([&read_everything()])
            .all(|call| memory.call(call) == model.call(call))
    }
    guarded(|| property(scaled(300, 6), 30, agrees as fn(_) -> _));
}

#[test]
fn concurrent_histories_are_strictly_serializable() {
    fn holds(first: Vec<Call>, second: Vec<Call>, third: Vec<Call>) -> bool {
        let (memory, clock, start) = (Memory::new(), Count::default(), Barrier::new(3));
        let run = |calls: Vec<Call>| -> Vec<Event> {
            start.wait();
            calls
                .into_iter()
                .map(|call| record(&memory, &clock, call))
                .collect()
        };
        let mut threads = Vec::from(thread::scope(|scope| {
            [first, second, third]
                .map(|calls| scope.spawn(|| run(calls)))
                .map(|thread| thread.join().unwrap())
        }));
        threads.push(vec![record(&memory, &clock, read_everything())]);
        is_strictly_serializable(&threads)
    }
    guarded(|| property(scaled(120, 5), scaled(300, 30), holds as fn(_, _, _) -> _));
}

#[test]
fn the_checker_rejects_a_stale_read_and_a_lost_update() {
    let add = || Call::Update(vec![Op::Add(0, 1)]);
    let unaware = |call: Call, started, ended| {
        vec![Event {
            outcome: Model::default().call(&call),
            call,
            started,
            ended,
        }]
    };
    assert!(is_strictly_serializable(&[
        unaware(add(), 0, 2),
        unaware(Call::ReadAtomic(0), 1, 3)
    ]));
    assert!(!is_strictly_serializable(&[
        unaware(add(), 0, 1),
        unaware(Call::ReadAtomic(0), 2, 3)
    ]));
    assert!(!is_strictly_serializable(&[
        unaware(add(), 0, 2),
        unaware(add(), 1, 3)
    ]));
}
