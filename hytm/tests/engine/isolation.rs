//! Opacity and serializability, in the cases that other libraries get wrong.

use std::sync::Barrier;
use std::thread;

use hytm::{
    Reader, StmResult, TVar, Transaction, abort, atomically, guard, read_only, retry,
    try_atomically,
};
use hytm_testkit::scaled;

use crate::support::{Count, amid, elsewhere, guarded, set};

fn bump_both(a: &TVar<u64>, b: &TVar<u64>) {
    atomically(|tx| {
        a.modify(tx, |n| n + 1)?;
        b.modify(tx, |n| n + 1)
    });
}

#[test]
fn no_attempt_sees_a_pair_torn() {
    let (a, b, text) = (
        TVar::new(0_u64),
        TVar::new(0_u64),
        TVar::new(String::from("0")),
    );
    let mismatches = Count::default();
    fn is_torn(
        tx: &mut impl Reader,
        a: &TVar<u64>,
        b: &TVar<u64>,
        text: &TVar<String>,
        dawdles: &mut bool,
    ) -> StmResult<bool> {
        let first = a.read(tx)?;
        // On a busy machine, chance alone may never put a commit between the reads.
        if std::mem::take(dawdles) {
            while a.read_atomic() == first {
                thread::yield_now();
            }
        }
        Ok(first != b.read(tx)? || text.read_ref(tx)?.parse() != Ok(first))
    }
    let write = |_| {
        atomically(|tx| {
            let next = a.read(tx)? + 1;
            a.write(tx, next)?;
            text.write(tx, next.to_string())?;
            b.write(tx, next)
        });
    };
    guarded(|| {
        amid(2, write, || {
            for round in 0..scaled(150_000, 20) {
                let [one, another] = &mut [round % 5000 == 0; 2];
                atomically(|tx| Ok(is_torn(tx, &a, &b, &text, one)?.then(|| mismatches.bump())));
                read_only(|tx| Ok(is_torn(tx, &a, &b, &text, another)?.then(|| mismatches.bump())));
            }
        });
    });
    assert_eq!(mismatches.get(), 0);
}

#[test]
fn a_variable_read_twice_gives_one_value() {
    let counter = TVar::new(0_u64);
    let mismatches = Count::default();
    let write = |_| atomically(|tx| counter.modify(tx, |n| n + 1));
    guarded(|| {
        amid(2, write, || {
            for _ in 0..scaled(100_000, 20) {
                atomically(|tx| {
                    Ok((counter.read(tx)? != counter.read(tx)?).then(|| mismatches.bump()))
                });
            }
        });
    });
    assert_eq!(mismatches.get(), 0);
}

fn set_unless_other(tx: &mut Transaction, mine: &TVar<bool>, other: &TVar<bool>) -> StmResult<()> {
    tx.or(|tx| guard(other.read(tx)?), |tx| mine.write(tx, true))
}

#[test]
fn what_an_abandoned_branch_read_is_validated() {
    let (left, right, runs) = (TVar::new(false), TVar::new(false), Count::default());
    guarded(|| {
        atomically(|tx| {
            set_unless_other(tx, &left, &right)?;
            if runs.bump() == 0 {
                elsewhere(|| atomically(|tx| set_unless_other(tx, &right, &left)));
            }
            Ok(())
        });
    });
    assert_eq!((left.read_atomic(), right.read_atomic()), (false, true));
}

#[test]
fn racing_flags_leave_exactly_one_set() {
    let rounds: Vec<_> = (0..scaled(3000, 15))
        .map(|_| [TVar::new(false), TVar::new(false)])
        .collect();
    let start = Barrier::new(2);
    let race = |me: usize| {
        for flags in &rounds {
            start.wait();
            atomically(|tx| set_unless_other(tx, &flags[me], &flags[1 - me]));
        }
    };
    guarded(|| {
        thread::scope(|scope| {
            scope.spawn(|| race(0));
            race(1);
        });
    });
    assert!(
        rounds
            .iter()
            .all(|[left, right]| left.read_atomic() != right.read_atomic())
    );
}

#[test]
fn an_ignored_error_cannot_commit_sleep_or_abort() {
    for ending in ["commit", "retry", "abort"] {
        let (a, b, out, runs) = (TVar::new(0), TVar::new(0), TVar::new(0), Count::default());
        let outcome = guarded(|| {
            try_atomically(|tx| {
                let first = a.read(tx)?;
                if runs.bump() == 0 {
                    elsewhere(|| bump_both(&a, &b));
                }
                let second = b.read(tx).ok();
                out.write(tx, first + second.unwrap_or(100))?;
                match (second, ending) {
                    (None, "retry") => Ok(retry()?),
                    (None, "abort") => abort("torn"),
                    _ => Ok(()),
                }
            })
        });
        assert_eq!((outcome, out.read_atomic(), runs.get()), (Ok(()), 2, 2));
    }
}

#[test]
fn an_ignored_error_does_not_end_a_reading_transaction() {
    let (a, b, runs) = (TVar::new(0), TVar::new(0), Count::default());
    let seen = guarded(|| {
        read_only(|tx| {
            let first = a.read(tx)?;
            if runs.bump() < 2 {
                elsewhere(|| bump_both(&a, &b));
            }
            Ok((first, b.read(tx).ok()))
        })
    });
    assert_eq!(seen, (2, Some(2)));
}

#[test]
fn a_commit_to_something_not_yet_read_costs_no_rerun() {
    let (a, b, runs) = (TVar::new(1), TVar::new(0), Count::default());
    let sum = guarded(|| {
        atomically(|tx| {
            let first = a.read(tx)?;
            runs.bump();
            elsewhere(|| set(&b, 10));
            Ok(first + b.read(tx)?)
        })
    });
    assert_eq!((sum, runs.get()), (11, 1));
}

#[test]
fn read_atomic_never_sees_half_a_commit() {
    let (a, b) = (TVar::new(0), TVar::new(0));
    guarded(|| {
        amid(
            1,
            |_| bump_both(&a, &b),
            || {
                for _ in 0..scaled(100_000, 1000) {
                    assert!(a.read_atomic() <= b.read_atomic());
                    assert!(b.read_atomic() <= a.read_atomic());
                }
            },
        );
    });
}

#[test]
fn many_threads_lose_no_transfer() {
    let accounts: Vec<_> = (0..6).map(|_| TVar::new(0_i64)).collect();
    let (transfers, each) = (TVar::new(0), scaled(10_000, 15));
    guarded(|| {
        thread::scope(|scope| {
            for worker in 0..8 {
                let (accounts, transfers) = (&accounts, &transfers);
                scope.spawn(move || {
                    let mut rng = fastrand::Rng::with_seed(hytm_testkit::seed() + worker);
                    for _ in 0..each {
                        let (from, to) = (rng.usize(..6), rng.usize(..6));
                        atomically(|tx| {
                            accounts[from].modify(tx, |n| n - 1)?;
                            accounts[to].modify(tx, |n| n + 1)
                        });
                        atomically(|tx| transfers.modify(tx, |n| n + 1));
                    }
                });
            }
        });
    });
    assert_eq!(accounts.iter().map(TVar::read_atomic).sum::<i64>(), 0);
    assert_eq!(transfers.read_atomic(), 8 * each);
}
