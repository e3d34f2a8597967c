//! Long transactions get through, in a bounded number of attempts.

use std::thread;
use std::time::Duration;

use hytm::{StmResult, TVar, atomically, read_only};
use hytm_testkit::scaled;

use crate::support::{Count, amid, elsewhere, guarded, set};

const MOST_ATTEMPTS: usize = 32;

fn variables(count: usize) -> Vec<TVar<i64>> {
    (0..count).map(|_| TVar::new(0)).collect()
}

fn increment_all<'a>(vars: impl Iterator<Item = &'a TVar<i64>> + Clone) {
    let mut attempts = 0;
    atomically(|tx| {
        attempts += 1;
        vars.clone().try_for_each(|var| var.modify(tx, |n| n + 1))
    });
    assert!(attempts <= MOST_ATTEMPTS, "{attempts} attempts");
}

#[test]
fn a_long_update_gets_past_three_hammering_threads() {
    let (vars, hammered, rounds) = (variables(20_000), Count::default(), scaled(10, 2));
    let hammer = |_| {
        (
            atomically(|tx| vars[0].modify(tx, |n| n + 1)),
            hammered.bump(),
        )
            .0
    };
    guarded(|| {
        amid(3, hammer, || {
            (0..rounds).for_each(|_| increment_all(vars.iter()))
        })
    });
    assert_eq!(vars[0].read_atomic(), hammered.get() as i64 + rounds);
    assert!(vars[1..].iter().all(|var| var.read_atomic() == rounds));
}

#[test]
fn a_long_scan_gets_past_constant_writes() {
    let vars = variables(100_000);
    let transfer = |_| {
        let (from, to) = (
            fastrand::choice(&vars).unwrap(),
            fastrand::choice(&vars).unwrap(),
        );
        atomically(|tx| from.modify(tx, |n| n - 1).and(to.modify(tx, |n| n + 1)));
    };
    let scan = || {
        let mut attempts = 0;
        let total = read_only(|tx| {
            attempts += 1;
            vars.iter().map(|var| var.read(tx)).sum::<StmResult<i64>>()
        });
        assert_eq!(total, 0);
        assert!(attempts <= MOST_ATTEMPTS, "{attempts} attempts");
    };
    guarded(|| amid(3, transfer, || (0..scaled(5, 1)).for_each(|_| scan())));
}

#[test]
fn two_long_transactions_both_get_through() {
    let (vars, backwards, rounds) = (variables(20_000), Count::default(), scaled(10, 2));
    let rival = |_| (increment_all(vars.iter().rev()), backwards.bump()).0;
    guarded(|| {
        amid(1, rival, || {
            (0..rounds).for_each(|_| increment_all(vars.iter()))
        })
    });
    assert!(
        vars.iter()
            .all(|var| var.read_atomic() == rounds + backwards.get() as i64)
    );
}

#[test]
fn a_small_but_slow_transaction_gets_through() {
    let (hot, mut attempts) = (TVar::new(0), 0);
    guarded(|| {
        amid(
            2,
            |_| atomically(|tx| hot.modify(tx, |n| n + 1)),
            || {
                atomically(|tx| {
                    attempts += 1;
                    hot.modify(tx, |n| (thread::sleep(Duration::from_millis(20)), n + 1).1)
                });
            },
        );
    });
    assert!(attempts <= MOST_ATTEMPTS, "{attempts} attempts");
}

#[test]
fn a_thread_stopped_with_priority_stops_nobody() {
    let (vars, mut attempts) = (variables(2000), 0);
    let before = hytm::stats();
    guarded(|| {
        atomically(|tx| {
            attempts += 1;
            vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1))?;
            // From the third attempt on, this thread stands still with priority while others
            // write what it has read, or want priority themselves.
            match attempts {
                1..=4 => elsewhere(|| set(&vars[0], 100)),
                5 => {
                    elsewhere(|| amid(1, |_| set(&vars[1], 0), || increment_all(vars[1..].iter())))
                }
                _ => {}
            }
            Ok(())
        });
    });
    assert!(hytm::stats().since(&before).priority_runs >= 3);
    assert_eq!((vars[0].read_atomic(), vars[2].read_atomic()), (101, 2));
}
