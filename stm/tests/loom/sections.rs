//! The hardware path beside the software one. A hardware transaction is one atomic step: loom
//! switches threads before and after it, but not within.

use hytm_stm::dispatch::{self, Cancel, Counters, Dispatch};
use hytm_stm::guard;

use super::*;

struct Atomic;

// SAFETY: no other thread runs between `stop_exploring` and `explore`.
unsafe impl Dispatch for Atomic {
    fn enter_section(&mut self, _: &Counters) -> bool {
        // A step of its own, for loom to switch at.
        loom::sync::atomic::AtomicBool::new(false).swap(true, std::sync::atomic::Ordering::Relaxed);
        loom::stop_exploring();
        true
    }

    fn commit_section(&mut self) {
        dispatch::end_modelled_section(true);
        loom::explore();
    }

    fn cancel_section(&mut self, _: Cancel) {
        dispatch::end_modelled_section(false);
        loom::explore();
    }
}

#[test]
fn both_paths_count_and_neither_sees_the_other_torn() {
    check(2, || {
        let vars = vars();
        let checked_add = |tx: &mut Transaction, [a, b, _]: &[TVar<u32>; 3]| {
            assert_equal(tx, a, b)?;
            add_to_both(tx, a, b)
        };
        let software = spawn(&vars, move |vars| {
            (0..2).for_each(|_| atomically(|tx| checked_add(tx, vars)))
        });
        (0..2).for_each(|_| dispatch::atomically(Atomic, |tx| checked_add(tx, &vars)));
        join([software]);
        assert_eq!(values(&vars), [4, 4, 0]);
    });
}

#[test]
fn a_section_and_a_commit_that_read_each_other_do_not_both_succeed() {
    check(4, || {
        let vars = vars();
        let software = spawn(&vars, |[a, b, _]| {
            atomically(|tx| set_unless_other(tx, b, a))
        });
        dispatch::atomically(Atomic, |tx| set_unless_other(tx, &vars[0], &vars[1]));
        join([software]);
        assert_eq!(values(&vars).iter().sum::<u32>(), 1);
    });
}

#[test]
fn a_section_runs_beside_an_owner_and_its_helper() {
    check(2, || {
        let vars = vars();
        let owner = spawn(&vars, |[a, b, _]| atomically(|tx| add_to_both(tx, a, b)));
        let helper = spawn(&vars, |[a, ..]| assert!(a.read_atomic() <= 1));
        dispatch::atomically(Atomic, |tx| add_to_both(tx, &vars[1], &vars[2]));
        join([owner, helper]);
        assert_eq!(values(&vars), [1, 2, 1]);
    });
}

#[test]
fn a_section_wakes_a_sleeper_that_began_in_one() {
    check(3, || {
        let vars = vars();
        let writer = spawn(&vars, |[a, ..]| {
            dispatch::atomically(Atomic, |tx| a.write(tx, 1))
        });
        dispatch::atomically(Atomic, |tx| guard(vars[0].read(tx)? == 1));
        join([writer]);
    });
}
