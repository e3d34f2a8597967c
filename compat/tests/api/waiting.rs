use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use hytm_compat::*;
use hytm_testkit::deadline;

use crate::count;

type Runner = fn(&dyn Fn(&mut Transaction) -> StmResult<()>);

/// One for each way into the engine.
const RUNNERS: [Runner; 3] = [
    |f| atomically(f),
    |f| atomically_with_err::<_, (), _>(|tx| Ok(f(tx)?)).unwrap(),
    |f| Transaction::with_control(|_| TransactionControl::Retry, f).unwrap(),
];

#[test]
fn write_atomic_ends_a_wait_in_either_branch() {
    for (run, which) in RUNNERS.into_iter().flat_map(|run| [(run, 0), (run, 1)]) {
        let (flags, runs) = ([false; 2].map(TVar::new), AtomicU32::new(0));
        let either = |tx: &mut Transaction| {
            let result = tx.or(
                |tx| guard(flags[0].read(tx)?),
                |tx| guard(flags[1].read(tx)?),
            );
            runs.fetch_add(1, SeqCst);
            result
        };
        deadline(60, || {
            thread::scope(|scope| {
                scope.spawn(|| run(&either));
                while runs.load(SeqCst) == 0 {
                    thread::yield_now();
                }
                flags[which].write_atomic(true);
            });
        });
        assert!(runs.into_inner() >= 2);
    }
}

#[test]
fn a_failure_runs_again_at_once() {
    for run in RUNNERS {
        let runs = Cell::new(0);
        let third_time = |_: &mut Transaction| guard(count(&runs) == 3).or(Err(StmError::Failure));
        deadline(60, || run(&third_time));
        assert_eq!(runs.get(), 3);
    }
}

#[test]
#[cfg(not(feature = "wait-on-retry"))]
fn retry_polls_what_is_no_variable() {
    for run in RUNNERS {
        let (unchanging, runs) = (TVar::new(0), Cell::new(0));
        deadline(60, || {
            run(&|tx| unchanging.read(tx).and(guard(count(&runs) == 100)));
        });
        assert_eq!(runs.get(), 100);
    }
}

#[test]
#[cfg(feature = "wait-on-retry")]
fn a_retry_that_has_read_nothing_sleeps_for_ever() {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    let sleepers = RUNNERS.map(|run| {
        thread::spawn(move || run(&|_| retry().inspect_err(|_| _ = RUNS.fetch_add(1, SeqCst))))
    });
    deadline(60, || {
        while RUNS.load(SeqCst) < 3 {
            thread::yield_now();
        }
    });
    // Time for a wrong panic or rerun to show. A right answer does not depend on it.
    thread::sleep(std::time::Duration::from_millis(200));
    assert!(sleepers.iter().all(|sleeper| !sleeper.is_finished()));
    assert_eq!(RUNS.load(SeqCst), 3);
}
