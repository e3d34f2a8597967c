use std::cell::Cell;

use hytm_compat::TransactionControl::Abort;
use hytm_compat::*;
use hytm_testkit::deadline;

use crate::{Disturbed, count};

/// Attempts, retries and errors; then reads, redundant reads, reads after writes, and writes.
fn counts(tallies: TransactionTallies) -> ([usize; 3], [usize; 4]) {
    let runs = [tallies.n_attempts, tallies.n_retry, tallies.n_error];
    let steps = [
        tallies.n_read,
        tallies.n_redundant_read,
        tallies.n_read_after_write,
        tallies.n_write,
    ];
    (runs.map(|n| n.into_inner()), steps.map(|n| n.into_inner()))
}

#[test]
fn steps_are_counted_by_kind() {
    let [read, written] = [0, 0].map(TVar::new);
    let ((), tallies) = Transaction::profile_with(|tx| {
        read.read(tx)?;
        read.clone().read(tx)?; // redundant
        read.modify(tx, |n| n + 1)?; // redundant
        read.read(tx)?;
        written.write(tx, 1)?;
        written.exchange(tx, 2)?; // after a write
        written.read(tx).map(drop) // after a write
    });
    assert_eq!(counts(tallies), ([1, 0, 0], [4, 2, 2, 3]));
}

#[test]
fn both_branches_count_and_an_undone_write_is_forgotten() {
    let var = TVar::new(0);
    let (outcome, tallies) = Transaction::profile_with_err(|tx| {
        tx.or(|tx| var.write(tx, 1).and(retry()), |tx| var.read(tx))?;
        abort::<(), _>(var.read(tx)?)
    });
    assert_eq!(outcome, Err(0));
    assert_eq!(counts(tallies), ([1, 0, 0], [2, 1, 0, 1]));
}

#[test]
fn a_conflict_is_an_error_and_the_rerun_starts_afresh() {
    let pair = Disturbed::new();
    let (_, tallies) = deadline(60, || Transaction::profile_with(|tx| pair.read(tx)));
    assert_eq!(counts(tallies), ([2, 0, 1], [4, 0, 0, 0]));
}

#[test]
fn tallies_add_up() {
    let (var, runs) = (TVar::new(0), Cell::new(0));
    let all = deadline(60, || {
        [
            Transaction::profile_with_control(|_| Abort, |tx| guard(var.read(tx)? > 0)).1,
            Transaction::profile_with_control_and_err::<_, _, _, ()>(
                |_| TransactionControl::Retry,
                |tx| match count(&runs) {
                    3 => Ok(var.write(tx, 1)?),
                    _ => Err(StmError::Failure.into()),
                },
            )
            .1,
        ]
    });
    assert_eq!(counts(all.into_iter().sum()), ([4, 1, 2], [1, 0, 0, 1]));
}
