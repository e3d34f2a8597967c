//! Short races on stacks, queues and sets, each of which must leave a history that one order explains.

use std::sync::{Arc, OnceLock};

use hytm_primitives::nonblocking::{
    EpochStack, MpmcQueue, MpscQueue, TLinkedQueue, TStack, TaggedStack,
};
use hytm_primitives::sets::{
    CoarseSet, HandOverHandSet, LazySet, LockFreeSet, OptimisticSet, TSortedSet,
};

use super::history::Op::{self, Contains, Insert, Pop, Push, Remove};
use super::history::{Call, Subject, is_linearizable};
use super::support::{explore, on_threads};

pub struct Race {
    pub name: &'static str,
    setup: &'static [Op],
    threads: &'static [&'static [Op]],
}

const fn race(name: &'static str, setup: &'static [Op], threads: &'static [&'static [Op]]) -> Race {
    Race {
        name,
        setup,
        threads,
    }
}

pub const STACK_RACES: &[Race] = &[
    race(
        "both push and pop",
        &[],
        &[&[Push(1), Pop], &[Push(2), Pop]],
    ),
    race(
        "the top node comes back",
        &[Push(1)],
        &[&[Pop], &[Pop, Push(3)], &[Push(2)]],
    ),
];

const QUEUE_RACES: &[Race] = &[
    race(
        "a pop follows its own push",
        &[],
        &[&[Push(1), Pop], &[Push(2)]],
    ),
    race(
        "pops chase pushes",
        &[],
        &[&[Pop, Pop], &[Push(1), Push(2)]],
    ),
    race(
        "both push and pop",
        &[],
        &[&[Push(1), Pop], &[Push(2), Pop]],
    ),
    race(
        "two pops want one value",
        &[Push(1)],
        &[&[Pop], &[Pop, Push(2)]],
    ),
];

pub const SET_RACES: &[Race] = &[
    race(
        "neighbours are removed",
        &[Insert(1), Insert(2)],
        &[&[Remove(1)], &[Remove(2)]],
    ),
    race(
        "insert after a removed node",
        &[Insert(1)],
        &[&[Remove(1)], &[Insert(2)]],
    ),
    race(
        "insert before a removed node",
        &[Insert(2)],
        &[&[Remove(2)], &[Insert(1)]],
    ),
    race(
        "both insert and remove one key",
        &[],
        &[&[Insert(1), Remove(1)], &[Insert(1), Remove(1)]],
    ),
    race("inserts into one gap", &[], &[&[Insert(1)], &[Insert(2)]]),
    race(
        "a failed removal then a search",
        &[Insert(1)],
        &[&[Remove(1)], &[Remove(1), Contains(1)]],
    ),
    race(
        "a search passes a change",
        &[Insert(3)],
        &[&[Contains(3), Contains(1)], &[Insert(1), Remove(1)]],
    ),
];

/// The first race that goes wrong under some schedule, with the history that shows it.
pub fn find_violation(
    races: &'static [Race],
    preemptions: usize,
    make: fn() -> Subject,
) -> Option<(&'static str, String)> {
    races.iter().find_map(|race| {
        let violation = Arc::new(OnceLock::new());
        let found = Arc::clone(&violation);
        explore(preemptions, move || {
            let subject = make();
            let consumers = race.threads.iter().filter(|ops| ops.contains(&Pop)).count();
            if consumers > 1 && !subject.many_consumers {
                return;
            }
            let kind = subject.kind;
            let history = run(race, subject);
            if !is_linearizable(kind, &history) {
                found.get_or_init(|| format!("{history:?}"));
            }
        });
        violation.get().map(|history| (race.name, history.clone()))
    })
}

/// Weak memory has no clock, so all racing calls count as overlapping. Only each thread's own order,
/// the setup before and the inspection after constrain them.
fn run(race: &'static Race, subject: Subject) -> Vec<Vec<Call>> {
    fn record(subject: &Subject, ops: &[Op], phase: usize) -> Vec<Call> {
        ops.iter()
            .map(|&op| Call {
                op,
                answer: (subject.perform)(op),
                began: phase,
                ended: phase,
            })
            .collect()
    }
    let setup = record(&subject, race.setup, 0);
    let ((subject, _), mut history) = on_threads(
        race.threads.len(),
        (subject, race),
        |(subject, race), thread| record(subject, race.threads[thread], 1),
    );
    let inspection = subject.inspection(race.threads.iter().copied().flatten().chain(race.setup));
    history.extend([setup, record(&subject, &inspection, 2)]);
    history
}

macro_rules! no_violations {
    ($($test:ident: $races:ident, $preemptions:literal, $make:expr;)+) => {
        $(#[test]
        fn $test() {
            assert_eq!(find_violation($races, $preemptions, $make), None);
        })+
    };
}

no_violations! {
    tagged_stack: STACK_RACES, 3, Subject::stack::<TaggedStack<_>>;
    epoch_stack: STACK_RACES, 3, Subject::stack::<EpochStack<_>>;
    transactional_stack: STACK_RACES, 1, Subject::stack::<TStack<_>>;
    mpsc_queue: QUEUE_RACES, 4, Subject::queue::<MpscQueue<_>>;
    mpmc_queue: QUEUE_RACES, 3, Subject::queue::<MpmcQueue<_>>;
    transactional_queue: QUEUE_RACES, 1, Subject::queue::<TLinkedQueue<_>>;
    coarse_set: SET_RACES, 3, Subject::set::<CoarseSet<_>>;
    hand_over_hand_set: SET_RACES, 3, Subject::set::<HandOverHandSet<_>>;
    optimistic_set: SET_RACES, 3, Subject::set::<OptimisticSet<_>>;
    lazy_set: SET_RACES, 3, Subject::set::<LazySet<_>>;
    lock_free_set: SET_RACES, 3, Subject::set::<LockFreeSet<_>>;
    transactional_set: SET_RACES, 1, Subject::set::<TSortedSet<_>>;
}
