//! Committing, helping and priority.

use hytm_stm::dispatch::{self, Dispatch, Software, Step};

use super::*;

#[test]
fn overlapping_commits_both_count() {
    check(2, || {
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
    for has_log in [false, true] {
        check(2, move || {
            let vars = vars();
            let writer = spawn(&vars, |[a, b, _]| {
                (0..2).for_each(|_| atomically(|tx| add_to_both(tx, a, b)))
            });
            if has_log {
                atomically(|tx| assert_equal(tx, &vars[0], &vars[1]));
            } else {
                dispatch::read_only(Software, |tx| assert_equal(tx, &vars[0], &vars[1]));
            }
            join([writer]);
        });
    }
}

/// Calls a function at one step of the commit.
pub(super) struct At<F>(pub(super) Step, pub(super) F);

// SAFETY: it opens no section.
unsafe impl<F: FnMut()> Dispatch for At<F> {
    fn reached(&mut self, step: Step) {
        if step == self.0 {
            self.1();
        }
    }
}

#[test]
fn a_late_helper_disturbs_none_of_the_owners_later_commits() {
    for step in [Step::Acquired(0), Step::Validated] {
        check(2, move || {
            let (vars, mut helper) = (vars(), None);
            let add = |tx: &mut Transaction| add_to_both(tx, &vars[0], &vars[1]);
            // With the clock standing still, the next commit carries the same stamp as this one.
            atomically(add);
            // Starting the helper in mid-commit leaves all the preemptions for making it late.
            let start_helper = || {
                // An owner that has been helped comes to the step again.
                if helper.is_none() {
                    helper = Some(spawn(&vars, |[a, ..]| assert!(a.read_atomic() >= 2)));
                    loom::thread::yield_now();
                }
            };
            dispatch::atomically(At(step, start_helper), add);
            atomically(add);
            join(helper);
            assert_eq!(values(&vars), [3, 3, 0]);
        });
    }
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
fn a_commit_is_stamped_after_the_snapshots_that_missed_it() {
    // With `0`, the commit is of one variable.
    for second in [0, 1] {
        check(2, move || {
            let vars = vars();
            set(&vars[2], 1);
            // The first read advances the clock under the commit.
            let reader = spawn(&vars, move |vars| {
                atomically(|tx| {
                    vars[2]
                        .read(tx)
                        .and(assert_equal(tx, &vars[0], &vars[second]))
                })
            });
            atomically(|tx| add_to_both(tx, &vars[0], &vars[second]));
            join([reader]);
        });
    }
}

pub(super) struct Impatient;

// SAFETY: it opens no section.
unsafe impl Dispatch for Impatient {
    const CONFLICTS_BEFORE_PRIORITY: u32 = 1;
}

#[test]
fn a_transaction_with_priority_loses_to_no_commit() {
    keeps_priority_against(|a, c| atomically(|tx| add_to_both(tx, a, c)));
}

/// `add` adds one to both of its variables.
pub(super) fn keeps_priority_against(
    add: impl Fn(&TVar<u32>, &TVar<u32>) + Copy + Send + Sync + 'static,
) {
    check(2, move || {
        let (vars, mut rival, mut attempts) = (vars(), None, 0);
        dispatch::atomically(Impatient, |tx| {
            attempts += 1;
            add_to_both(tx, &vars[0], &vars[1])?;
            if attempts == 1 {
                loom::stop_exploring();
                let vars_there = Arc::clone(&vars);
                loom::thread::spawn(move || set(&vars_there[0], 1))
                    .join()
                    .unwrap();
                loom::explore();
                rival = Some(spawn(&vars, move |[a, _, c]| add(a, c)));
            }
            Ok(())
        });
        join(rival);
        assert_eq!((attempts, values(&vars)), (2, [3, 1, 1]));
    });
}
