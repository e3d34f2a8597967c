//! Sleepers that are woken one after another. No timer writes a turn off here, so one that is not
//! passed on is a deadlock.

use std::panic::{self, AssertUnwindSafe};
use std::pin::pin;
use std::task::{Context, Wake, Waker};

use hytm_stm::dispatch::Software;
use hytm_stm::guard;

use super::*;

fn take(tx: &mut Transaction, permits: &TVar<u32>, count: u32) -> StmResult<()> {
    let free = permits.read(tx)?;
    guard(free >= count)?;
    permits.write(tx, free - count)
}

fn acquire(permits: &TVar<u32>, count: u32) {
    atomically(|tx| take(tx, permits, count));
}

fn release(permits: &TVar<u32>, count: u32) {
    atomically(|tx| permits.modify(tx, |free| free + count));
}

fn is_raised(tx: &mut Transaction, flag: &TVar<u32>) -> StmResult<()> {
    guard(flag.read(tx)? > 0)
}

/// `first` sleeps on a semaphore ahead of another thread, and takes no permit.
fn passes_the_turn_on(first: fn(&TVar<u32>, &Cue)) {
    Scene::check(Detail::Atomics, 2, move |scene| {
        scene.set_up(move |[a, ..], cue| first(a, cue));
        scene.set_up(|[a, ..], _| atomically(|tx| is_raised(tx, a)));
        scene.add(|[a, ..]| (0..2).for_each(|_| release(a, 1)));
        assert_eq!(scene.race(), [2, 0, 0]);
    });
}

#[test]
fn a_sleeper_that_declines_passes_the_turn_on() {
    passes_the_turn_on(|a, _| atomically(|tx| is_raised(tx, a)));
}

#[test]
fn a_sleeper_that_panics_passes_the_turn_on() {
    passes_the_turn_on(|a, _| {
        let body = |tx: &mut Transaction| -> StmResult<()> {
            is_raised(tx, a)?;
            // Unlike `panic!`, this prints nothing.
            panic::resume_unwind(Box::new(()))
        };
        let payload = panic::catch_unwind(AssertUnwindSafe(|| atomically(body))).unwrap_err();
        assert!(payload.is::<()>());
    });
}

#[test]
fn a_dropped_future_passes_the_turn_on() {
    passes_the_turn_on(|a, cue| {
        let future = pin!(dispatch::atomically_async(|| Software, |tx| take(tx, a, 1)));
        assert!(
            future
                .poll(&mut Context::from_waker(Waker::noop()))
                .is_pending()
        );
        cue.wait();
    });
}

#[test]
fn a_sleeper_that_sleeps_again_passes_the_turn_on() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.set_up(|[a, ..], _| acquire(a, 2));
        scene.set_up(|[a, ..], _| (acquire(a, 1), release(a, 2)).0);
        scene.add(|[a, ..]| release(a, 1));
        assert_eq!(scene.race(), [0, 0, 0]);
    });
}

#[test]
fn a_permit_that_comes_while_a_turn_is_out_is_taken() {
    Scene::check(Detail::Atomics, 2, |scene| {
        (0..2).for_each(|_| scene.set_up(|[a, ..], _| acquire(a, 1)));
        scene.add(|[a, ..]| (0..2).for_each(|_| release(a, 1)));
        assert_eq!(scene.race(), [0, 0, 0]);
    });
}

#[test]
fn two_writes_serve_three_sleepers() {
    Scene::check(Detail::Atomics, 2, |scene| {
        (0..3).for_each(|_| scene.set_up(|[a, ..], _| acquire(a, 1)));
        scene.add(|[a, ..]| (release(a, 1), release(a, 2)).0);
        assert_eq!(scene.race(), [0, 0, 0]);
    });
}

#[test]
fn a_write_of_the_same_value_wakes_nobody() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.set_up(|[a, ..], _| {
            let mut runs = 0;
            atomically(|tx| {
                runs += 1;
                is_raised(tx, a)
            });
            assert_eq!(runs, 2);
        });
        scene.add(|[a, ..]| release(a, 0));
        scene.add(|[a, ..]| release(a, 1));
        scene.race();
    });
}

#[test]
fn a_sleeper_on_two_variables_holds_up_neither_list() {
    for (first, second) in [(0, 1), (1, 0)] {
        Scene::check(Detail::Atomics, 2, move |scene| {
            scene.set_up(|[a, b, _], _| {
                atomically(|tx| tx.or(|tx| is_raised(tx, a), |tx| is_raised(tx, b)));
            });
            for flag in [0, 1] {
                scene.set_up(move |vars, _| atomically(|tx| is_raised(tx, &vars[flag])));
            }
            scene.add(move |vars| atomically(|tx| add_to_both(tx, &vars[first], &vars[second])));
            scene.race();
        });
    }
}

#[test]
fn a_write_beside_a_joining_sleeper_is_served_by_that_one() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.set_up(|[a, ..], _| atomically(|tx| is_raised(tx, a)));
        scene.add(|[a, ..]| atomically(|tx| is_raised(tx, a)));
        scene.add(|[a, ..]| set(a, 1));
        scene.race();
    });
}

struct Notifier(loom::sync::Notify);

impl Wake for Notifier {
    fn wake(self: Arc<Self>) {
        self.0.notify();
    }
}

#[test]
fn a_task_that_falls_asleep_beside_a_write_is_woken() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.add(|[a, ..]| {
            let notifier = Arc::new(Notifier(loom::sync::Notify::new()));
            let waker = Waker::from(Arc::clone(&notifier));
            let mut future = pin!(dispatch::atomically_async(|| Software, |tx| take(tx, a, 1)));
            while (future.as_mut().poll(&mut Context::from_waker(&waker))).is_pending() {
                notifier.0.wait();
            }
        });
        scene.add(|[a, ..]| release(a, 1));
        assert_eq!(scene.race(), [0, 0, 0]);
    });
}
