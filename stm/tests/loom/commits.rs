//! Committing, helping and priority.

use hytm_stm::dispatch::{self, Dispatch, Software};

use super::*;

#[test]
fn overlapping_commits_both_count() {
    check(3, || {
        let vars = vars();
        let rival = spawn(&vars, |[a, b, _]| atomically(|tx| add_to_both(tx, b, a)));
        atomically(|tx| add_to_both(tx, &vars[0], &vars[1]));
        join([rival]);
        assert_eq!(values(&vars), [2, 2, 0]);
    });
}

#[test]
fn a_chain_of_three_commits_is_helped_through() {
    check(2, || {
        let vars = vars();
        let first = spawn(&vars, |[a, b, _]| atomically(|tx| add_to_both(tx, a, b)));
        let second = spawn(&vars, |[_, b, c]| atomically(|tx| add_to_both(tx, b, c)));
        assert!(vars[0].read_atomic() <= vars[1].read_atomic());
        join([first, second]);
        assert_eq!(values(&vars), [1, 2, 1]);
    });
}

#[test]
fn commits_that_read_what_the_other_owns_do_not_both_succeed() {
    check(3, || {
        let vars = vars();
        let rival = spawn(&vars, |[a, b, _]| {
            atomically(|tx| set_unless_other(tx, b, a))
        });
        atomically(|tx| set_unless_other(tx, &vars[0], &vars[1]));
        join([rival]);
        assert_eq!(values(&vars).iter().sum::<u32>(), 1);
    });
}

#[test]
fn readers_see_one_state_with_and_without_a_log() {
    check(3, || {
        let vars = vars();
        let writer = spawn(&vars, |[a, b, _]| {
            (0..2).for_each(|_| atomically(|tx| add_to_both(tx, a, b)))
        });
        dispatch::read_only(Software, |tx| assert_equal(tx, &vars[0], &vars[1]));
        join([writer]);
    });
}

#[test]
fn a_late_helper_disturbs_none_of_the_owners_later_commits() {
    check(4, || {
        let vars = vars();
        // With the clock standing still, all these carry the same stamp.
        let owner = spawn(&vars, |[a, b, _]| {
            for _ in 0..3 {
                atomically(|tx| add_to_both(tx, a, b));
            }
        });
        let seen = vars[0].read_atomic();
        assert!(seen <= vars[1].read_atomic());
        join([owner]);
        assert_eq!(values(&vars), [3, 3, 0]);
    });
}

#[test]
fn one_variable_commits_count_beside_larger_ones() {
    check(3, || {
        let vars = vars();
        let single = spawn(&vars, |[a, ..]| {
            (0..2).for_each(|_| atomically(|tx| a.modify(tx, |n| n + 1)))
        });
        atomically(|tx| add_to_both(tx, &vars[0], &vars[1]));
        join([single]);
        assert_eq!(values(&vars), [3, 1, 0]);
    });
}

#[test]
fn a_one_variable_commit_is_stamped_after_the_snapshots_that_missed_it() {
    check(3, || {
        let vars = vars();
        let writer = spawn(&vars, |[a, b, _]| (set(b, 1), set(a, 1)));
        // Reading `b` first advances the clock under the second commit.
        atomically(|tx| vars[1].read(tx).and(assert_equal(tx, &vars[0], &vars[0])));
        join([writer]);
    });
}

struct Impatient;

// SAFETY: it opens no section.
unsafe impl Dispatch for Impatient {
    const CONFLICTS_BEFORE_PRIORITY: u32 = 1;
}

#[test]
fn a_transaction_with_priority_loses_to_no_commit() {
    check(4, || {
        let vars = vars();
        let rival = spawn(&vars, |[a, _, c]| {
            (0..2).for_each(|_| atomically(|tx| add_to_both(tx, a, c)))
        });
        let mut attempts = 0;
        dispatch::atomically(Impatient, |tx| {
            attempts += 1;
            add_to_both(tx, &vars[0], &vars[1])
        });
        join([rival]);
        assert!(attempts <= 2, "starved");
        assert_eq!(values(&vars), [3, 1, 2]);
    });
}
