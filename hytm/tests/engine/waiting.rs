//! `retry` sleeps, and wakes only through what it read.

use std::thread;
use std::time::Duration;

use hytm::{StmError, TVar, atomically, guard, read_only};
use hytm_testkit::scaled;

use crate::support::{Count, elsewhere, guarded, set};

#[test]
fn either_side_of_an_or_wakes_it() {
    for side in 0..2 {
        let (flags, runs) = ([TVar::new(false), TVar::new(false)], Count::default());
        let wait = || {
            atomically(|tx| {
                runs.bump();
                tx.or(
                    |tx| guard(flags[0].read(tx)?).map(|()| 0),
                    |tx| guard(flags[1].read(tx)?).map(|()| 1),
                )
            })
        };
        let woken_by = guarded(|| {
            thread::scope(|scope| {
                let sleeper = scope.spawn(wait);
                runs.wait_for(1);
                thread::sleep(Duration::from_millis(10));
                set(&flags[side], true);
                sleeper.join().unwrap()
            })
        });
        assert_eq!(woken_by, side);
    }
}

#[test]
fn nothing_but_a_write_to_what_it_read_reruns_a_sleeper() {
    let (flag, unrelated, written, runs) = (
        TVar::new(false),
        TVar::new(0),
        TVar::new(0),
        Count::default(),
    );
    guarded(|| {
        thread::scope(|scope| {
            let sleeper = scope.spawn(|| {
                atomically(|tx| {
                    written.write(tx, -1)?;
                    let is_set = flag.read(tx)?;
                    runs.bump();
                    guard(is_set)
                });
            });
            runs.wait_for(1);
            for round in 0..scaled(10_000, 30) {
                atomically(|tx| {
                    flag.read(tx)
                        .and(unrelated.write(tx, round))
                        .and(written.write(tx, round))
                });
                sleeper.thread().unpark();
            }
            // Long enough for the sleeper to check its variables of its own accord.
            thread::sleep(Duration::from_millis(150));
            assert_eq!(runs.get(), 1);
            set(&flag, true);
        });
    });
}

#[test]
fn turns_are_passed_without_a_lost_wake_up() {
    // Each lost wake-up would cost a tenth of a second, and so the deadline.
    let (turn, rounds) = (TVar::new(0), scaled(6000, 10));
    guarded(|| {
        thread::scope(|scope| {
            for player in 0..3 {
                let turn = &turn;
                scope.spawn(move || {
                    for round in 0..rounds {
                        atomically(|tx| {
                            guard(turn.read(tx)? == 3 * round + player)?;
                            turn.modify(tx, |n| n + 1)
                        });
                    }
                });
            }
        });
    });
    assert_eq!(turn.read_atomic(), 3 * rounds);
}

#[test]
fn a_read_only_transaction_can_wait() {
    let (level, runs) = (TVar::new(0), Count::default());
    guarded(|| {
        thread::scope(|scope| {
            scope.spawn(|| {
                runs.wait_for(2);
                set(&level, 5);
            });
            let seen = read_only(|tx| {
                let level = level.read(tx)?;
                runs.bump();
                guard(level > 0).map(|()| level)
            });
            assert_eq!((seen, runs.get()), (5, 3));
        });
    });
}

#[test]
fn a_conflict_or_a_failure_reruns_without_sleeping() {
    let (var, runs) = (TVar::new(0), Count::default());
    // Nobody writes after the closure's own rival, so a sleep would never end.
    guarded(|| {
        atomically(|tx| {
            var.modify(tx, |n| n + 1)?;
            match runs.bump() {
                0 => elsewhere(|| set(&var, 10)),
                1..50 => return Err(StmError::Failure),
                _ => {}
            }
            Ok(())
        });
    });
    assert_eq!(var.read_atomic(), 11);
}

#[test]
fn a_sleeper_outlives_a_variable_that_it_read() {
    let (flag, runs) = (TVar::new(false), Count::default());
    guarded(|| {
        thread::scope(|scope| {
            scope.spawn(|| {
                atomically(|tx| {
                    TVar::new(String::from("gone by the time of the sleep")).read_ref(tx)?;
                    let is_set = flag.read(tx)?;
                    runs.bump();
                    guard(is_set)
                });
            });
            runs.wait_for(1);
            hytm::flush();
            thread::sleep(Duration::from_millis(150));
            assert_eq!(runs.get(), 1);
            set(&flag, true);
        });
    });
}
