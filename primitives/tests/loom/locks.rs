//! Mutual exclusion, visibility and freedom from deadlock on weak memory.

#[path = "../common/altered_form.rs"]
mod altered_form;
#[path = "../common/wrong_locks.rs"]
#[allow(
    dead_code,
    reason = "the mistakes that need endless runs are for the explorer"
)]
mod wrong_locks;

use std::process::Command;
use std::{env, thread};

use hytm_primitives::lock_api::{RawRwLock, RwLock};
use hytm_primitives::locks::*;
use hytm_primitives::{Classic, Form, Transactional};
use loom::cell::UnsafeCell;

use crate::together::{CLASSIC, Search, TRANSACTIONAL};
use altered_form::{Alteration, Altered};
use wrong_locks::{FlagThenWait, TestThenSet, Wrong};

macro_rules! both_forms {
    ($check:ident: $($name:ident = $algorithm:ident),+ $(,)?) => {$(
        mod $name {
            use super::*;

            #[test]
            fn classic() {
                $check::<$algorithm<Classic>>(CLASSIC);
            }

            #[test]
            fn transactional() {
                $check::<$algorithm<Transactional>>(TRANSACTIONAL);
            }
        }
    )+};
}

/// Loom reports two accesses that no happens-before separates, unless both are reads.
#[derive(Default)]
struct Count(UnsafeCell<u64>);

impl Count {
    fn get(&self) -> u64 {
        // SAFETY: loom reports a race instead of running it.
        self.0.with(|count| unsafe { *count })
    }

    /// Reads, and returns how much it added.
    fn look(&self) -> u64 {
        self.get();
        0
    }

    /// Writes, and returns how much it added.
    fn increment(&self) -> u64 {
        // SAFETY: loom reports a race instead of running it.
        self.0.with_mut(|count| unsafe { *count += 1 });
        1
    }
}

/// Each thread takes the lock as often as its entry in `rounds` says.
fn contend<R: RawLock + 'static>(search: Search, rounds: &'static [u64]) {
    let work = move |(lock, count): &(R, Count), me: usize| {
        for _ in 0..rounds[me] {
            // SAFETY: `me` is this thread's alone. A guard would hide loom's report behind a second
            // panic, by releasing while it unwinds.
            unsafe {
                lock.acquire(me);
                count.increment();
                lock.release(me);
            }
        }
        rounds[me]
    };
    search.run(
        rounds.len(),
        || (R::new(rounds.len()), Count::default()),
        work,
        |(_, count), increments| assert_eq!(count.get(), increments.iter().sum()),
    );
}

fn excludes<R: RawLock + 'static>(search: Search) {
    contend::<R>(search, &[1, 2]);
    contend::<R>(search.deeper(), &[1, 1]);
}

both_forms!(excludes:
    dekker = Dekker,
    peterson = Peterson,
    kessels = Kessels,
    filter = Filter,
    bakery = Bakery,
    test_and_set = TestAndSet,
    compare_and_swap = CompareAndSwap,
    load_linked = LoadLinked,
    spin_on_read = SpinOnRead,
    fixed_backoff = FixedBackoff,
    exponential_backoff = ExponentialBackoff,
    ticket = Ticket,
    modular_ticket = ModularTicket,
    alur_taubenfeld = AlurTaubenfeld,
    mcs = Mcs,
    yielding = Yielding,
    sleeping = Sleeping,
    reentrant = Reentrant,
);

#[test]
fn elided_fallback() {
    excludes::<Elided>(CLASSIC);
}

/// Two spinners that yield to each other leave room for only one preemption.
const THREE_SPINNERS: Search = Search {
    preemptions: 1,
    ..CLASSIC
};

#[test]
fn three_threads() {
    contend::<Filter>(THREE_SPINNERS, &[1, 1, 1]);
    contend::<Bakery>(THREE_SPINNERS, &[1, 1, 1]);
    contend::<ModularTicket>(THREE_SPINNERS, &[1, 1, 1]);
    contend::<AlurTaubenfeld>(THREE_SPINNERS, &[1, 1, 1]);
    contend::<Mcs>(THREE_SPINNERS, &[1, 1, 1]);
}

/// It takes two sleepers to lose the mark that says that somebody sleeps.
#[test]
fn sleeping_wakes_every_sleeper() {
    contend::<Sleeping>(CLASSIC, &[1, 1, 1]);
}

/// The inner guard must not release the lock, and the outer one must.
fn nests<F: Form>(search: Search) {
    let make = || {
        let lock = ReentrantMutex::<F, _>::new(Count::default());
        // Words are made on first use, which loom must see before the threads part.
        drop(lock.lock());
        lock
    };
    search.run(
        2,
        make,
        |lock, _| {
            let outer = lock.lock();
            let inner = lock.lock().increment();
            // Loom cannot see `lock_api`'s record of the owner, so it would not switch here.
            loom::thread::yield_now();
            inner + outer.increment()
        },
        |lock, _| assert_eq!(lock.try_lock().expect("it was left locked").get(), 4),
    );
}

#[test]
fn classic_reentrant_mutex_nests() {
    nests::<Classic>(CLASSIC);
}

#[test]
fn transactional_reentrant_mutex_nests() {
    nests::<Transactional>(TRANSACTIONAL);
}

fn made_rwlock<R: RawRwLock>() -> RwLock<R, Count> {
    let lock = RwLock::new(Count::default());
    // Words are made on first use, which loom must see before the threads part.
    drop(lock.write());
    lock
}

fn readers_and_writers<R: RawRwLock + 'static>(search: Search) {
    type Visit<R> = fn(&RwLock<R, Count>) -> u64;
    let [read, write, try_read, try_write]: [Visit<R>; 4] = [
        |lock| lock.read().look(),
        |lock| lock.write().increment(),
        |lock| lock.try_read().map_or(0, |count| count.look()),
        |lock| lock.try_write().map_or(0, |count| count.increment()),
    ];
    for pair in [
        [read, write],
        [write, read],
        [write, write],
        [try_read, write],
        [try_write, read],
    ] {
        search.run(
            2,
            made_rwlock,
            move |lock, me| pair[me](lock),
            |lock, added| {
                assert_eq!(
                    lock.try_write().expect("it was left locked").get(),
                    added.iter().sum()
                );
            },
        );
    }
}

both_forms!(readers_and_writers:
    prefer_readers = PreferReaders,
    prefer_writers = PreferWriters,
    alternating = Alternating,
);

/// The writer must wait for the last reader to leave, and see what both did.
fn two_readers_and_a_writer<R: RawRwLock + 'static>(search: Search) {
    for writer in 0..3 {
        search.run(
            3,
            made_rwlock::<R>,
            move |lock, me| match me == writer {
                true => lock.write().increment(),
                false => lock.read().look(),
            },
            |lock, _| assert_eq!(lock.try_write().expect("it was left locked").get(), 1),
        );
    }
}

#[test]
fn two_readers_beside_a_writer() {
    two_readers_and_a_writer::<PreferReaders>(THREE_SPINNERS);
    two_readers_and_a_writer::<PreferWriters>(THREE_SPINNERS);
    two_readers_and_a_writer::<Alternating>(THREE_SPINNERS);
}

#[derive(Debug)]
struct NoFences;

impl Alteration for NoFences {
    const KEEPS_FENCES: bool = false;
}

/// A failed model can abort the process as it unwinds, so the calling test runs again in a child.
fn is_caught<R: RawLock + 'static>(search: Search, expected: &str) {
    const IS_CHILD: &str = "HYTM_TEST_CHILD";
    if env::var_os(IS_CHILD).is_some() {
        return excludes::<R>(search);
    }
    let child = Command::new(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(IS_CHILD, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&child.stderr);
    assert!(report.contains(expected), "loom reported: {report}");
}

#[test]
fn peterson_without_fences_is_caught() {
    is_caught::<Peterson<Altered<Classic, NoFences>>>(CLASSIC, "Concurrent write accesses");
}

#[test]
fn classic_test_then_set_is_caught() {
    is_caught::<Wrong<TestThenSet, Classic>>(CLASSIC, "Concurrent write accesses");
}

#[test]
fn transactional_test_then_set_is_caught() {
    is_caught::<Wrong<TestThenSet, Transactional>>(TRANSACTIONAL, "Concurrent write accesses");
}

#[test]
fn classic_flag_then_wait_is_caught() {
    is_caught::<Wrong<FlagThenWait, Classic>>(CLASSIC, "exceeded maximum number of branches");
}

#[test]
fn transactional_flag_then_wait_is_caught() {
    is_caught::<Wrong<FlagThenWait, Transactional>>(TRANSACTIONAL, "deadlock; threads");
}
