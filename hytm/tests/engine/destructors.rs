//! Values are dropped once, and transactions work in whatever drops them.

use std::cell::RefCell;
use std::sync::{Mutex, mpsc};
use std::thread;

use hytm::{TVar, atomically, flush, guard, optionally, retry};
use hytm_testkit::scaled;

use crate::support::{Census, Count, OnDrop, elsewhere, guarded, panic_message, set};

type Reporter = OnDrop<Box<dyn FnMut() + Send + Sync>>;

/// A value whose destructor runs a transaction.
fn reporter(drops: &TVar<usize>) -> Reporter {
    let drops = drops.clone();
    OnDrop(Box::new(move || {
        atomically(|tx| drops.modify(tx, |n| n + 1))
    }))
}

#[test]
fn every_destructor_that_the_library_runs_may_transact() {
    let (drops, made, runs) = (TVar::new(0), Count::default(), Count::default());
    let make = || {
        made.bump();
        reporter(&drops)
    };
    let (var, contended) = (TVar::new(make()), TVar::new(0));
    guarded(|| {
        for _ in 0..scaled(300, 3) {
            atomically(|tx| {
                var.write(tx, make())?;
                var.write(tx, make())?;
                optionally(tx, |tx| {
                    let captured = make();
                    tx.after_commit(move || drop(captured));
                    var.write(tx, make())?;
                    retry::<()>()
                })?;
                TVar::new(make()).write(tx, make())?;
                contended.modify(tx, |n| n + 1)?;
                if runs.bump() == 0 {
                    elsewhere(|| set(&contended, 0));
                }
                Ok(make())
            });
        }
        drop(var);
        flush();
    });
    assert_eq!(drops.read_atomic(), made.get());
}

#[test]
fn transactions_work_in_thread_local_destructors_and_while_unwinding() {
    thread_local! {
        static EARLY: RefCell<Option<Box<dyn Send>>> = const { RefCell::new(None) };
        static LATE: RefCell<Option<Box<dyn Send>>> = const { RefCell::new(None) };
    }
    let drops = TVar::new(0);
    let farewell = || {
        let (slot, drops) = (TVar::new(reporter(&drops)), drops.clone());
        Box::new(OnDrop(move || {
            atomically(|tx| slot.write(tx, reporter(&drops)))
        }))
    };
    guarded(|| {
        for uses_library_first in [true, false] {
            elsewhere(|| {
                EARLY.set(Some(farewell()));
                if uses_library_first {
                    atomically(|tx| drops.read(tx));
                }
                LATE.set(Some(farewell()));
            });
        }
        panic_message(|| {
            let _unwound = reporter(&drops);
            panic!("unwinding");
        });
        flush();
    });
    assert_eq!(drops.read_atomic(), 9);
}

#[test]
fn flush_reaches_the_garbage_of_idle_and_sleeping_threads() {
    let census = Census::default();
    let (var, finished, written) = (
        TVar::new(census.make(0)),
        TVar::new(false),
        Count::default(),
    );
    let (_keeps_idle, idle) = mpsc::channel::<()>();
    let overwrite = || {
        (0..10).for_each(|number| set(&var, census.make(number)));
        written.bump();
    };
    guarded(|| {
        thread::scope(|scope| {
            let _keeps_idle = _keeps_idle;
            scope.spawn(overwrite);
            scope.spawn(move || (overwrite(), idle.recv()));
            scope.spawn(|| (overwrite(), atomically(|tx| guard(finished.read(tx)?))));
            written.wait_for(3);
            let alive = census.alive_after_flush();
            set(&finished, true);
            assert_eq!(alive, 1);
        });
    });
}

#[test]
fn values_are_dropped_once_under_contention() {
    let census = Census::default();
    // Inner variables come and go while other threads read, write and help on them.
    let slots: Vec<_> = (0..3)
        .map(|_| TVar::new(TVar::new(census.make(0))))
        .collect();
    let outside = Mutex::new(TVar::new(census.make(0)));
    let churn = |worker: u64| {
        let mut rng = fastrand::Rng::with_seed(hytm_testkit::seed() + worker);
        for round in 0..scaled(8000, 10) {
            let (from, to) = (&slots[rng.usize(..3)], &slots[rng.usize(..3)]);
            atomically(|tx| {
                let value = from.read_ref(tx)?.replace(tx, census.make(round))?;
                let temporary = outside.lock().unwrap().clone();
                temporary.write(tx, value.clone())?;
                if round % 2 == 0 {
                    to.write(tx, TVar::new(value))
                } else {
                    to.read(tx)?.write(tx, value)
                }
            });
            let replaced =
                std::mem::replace(&mut *outside.lock().unwrap(), TVar::new(census.make(round)));
            drop(replaced);
        }
    };
    guarded(|| {
        thread::scope(|scope| (0..4).for_each(|worker| drop(scope.spawn(move || churn(worker)))));
    });
    drop((slots, outside));
    assert_eq!(guarded(|| census.alive_after_flush()), 0);
}

#[test]
fn a_write_survives_its_variable_being_dropped_elsewhere() {
    let (census, out) = (Census::default(), TVar::new(0));
    let mut doomed = Some(TVar::new(census.make(0)));
    guarded(|| {
        atomically(|tx| {
            if let Some(var) = doomed.take() {
                var.write(tx, census.make(1))?;
                elsewhere(move || drop(var));
            }
            out.write(tx, 1)
        });
        assert_eq!((out.read_atomic(), census.alive_after_flush()), (1, 0));
    });
}

#[test]
fn a_panicking_destructor_fails_no_transaction_and_skips_no_value() {
    let census = Census::default();
    let bomb = |explodes: bool| {
        let tracked = census.make(0);
        OnDrop(move || assert!(!explodes, "destructor of {}", tracked.number))
    };
    let var = TVar::new(bomb(false));
    guarded(|| {
        for round in 0..40 {
            atomically(|tx| var.write(tx, bomb(round % 16 == 0)));
        }
        assert_eq!(census.alive_after_flush(), 1);
        // Dropping the last handle is the caller's own act, so that panic is passed on.
        assert_eq!(
            panic_message(|| drop(TVar::new(bomb(true)))),
            "destructor of 0"
        );
        drop(var);
        assert_eq!(census.alive_after_flush(), 0);
    });
}
