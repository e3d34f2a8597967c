//! The elided lock. Without RTM these test its fallback; the emulator runs the rest.

use std::sync::Barrier;
use std::{env, thread};

use hytm_primitives::lock_api::Mutex;
use hytm_primitives::locks::Elided;
use hytm_testkit::deadline;

use super::mutexes::{is_released_by_a_panic, loses_no_update, tries_only_when_free};

fn emulated() -> bool {
    env::var_os("HYTM_EMULATED").is_some()
}

/// A `true` that outlives its section proves a commit, for an abort would have undone it.
fn in_hardware() -> bool {
    hytm_htm::detect().is_ok_and(|rtm| rtm.in_transaction())
}

fn aborts<T>(mutex: &Mutex<Elided, T>) -> u64 {
    // SAFETY: nothing is unlocked through it.
    unsafe { mutex.raw() }.aborts()
}

/// Real processors promise no commit, so only the emulator must show one.
fn check_elided_count(elided: usize) {
    if emulated() && env::var_os("HYTM_HTM").is_none() {
        assert!(elided > 0, "no section was elided");
    } else if hytm::hardware().is_err() {
        assert_eq!(elided, 0);
    }
}

#[test]
fn is_a_lock() {
    deadline(120, || {
        loses_no_update::<Elided>(if emulated() { 10 } else { 50 });
        is_released_by_a_panic::<Elided>();
        tries_only_when_free::<Elided>();
    });
}

#[test]
fn sections_commit_in_hardware() {
    let elided = Mutex::<Elided, usize>::new(0);
    deadline(120, || {
        for _ in 0..20 {
            let mut count = elided.lock();
            *count += usize::from(in_hardware());
        }
    });
    check_elided_count(elided.into_inner());
}

#[test]
fn a_section_that_cannot_commit_runs_once_under_the_lock() {
    let runs = Mutex::<Elided, u32>::new(0);
    deadline(120, || {
        let mut runs = runs.lock();
        *runs += 1;
        thread::yield_now();
        assert!(!in_hardware());
    });
    assert_eq!(aborts(&runs) > 0, hytm::hardware().is_ok());
    assert_eq!(runs.into_inner(), 1);
}

#[test]
fn no_section_is_elided_beside_a_real_holder() {
    let torn = Mutex::<Elided, bool>::new(false);
    let start = Barrier::new(2);
    deadline(120, || {
        thread::scope(|scope| {
            scope.spawn(|| {
                start.wait();
                for _ in 0..100 {
                    if let Some(mut torn) = torn.try_lock() {
                        *torn = true;
                        thread::yield_now();
                        *torn = false;
                    }
                    thread::yield_now();
                }
            });
            start.wait();
            assert_eq!((0..100).filter(|_| *torn.lock()).count(), 0);
        });
    });
}

#[test]
fn nested_locks_can_be_released_in_any_order() {
    let (outer, inner) = (
        Mutex::<Elided, usize>::new(0),
        Mutex::<Elided, usize>::new(0),
    );
    deadline(120, || {
        for _ in 0..20 {
            let (mut first, mut second) = (outer.lock(), inner.lock());
            *first += usize::from(in_hardware());
            drop(first);
            *second += 1;
            assert!(inner.is_locked() && !outer.is_locked());
        }
    });
    assert!(!in_hardware() && !inner.is_locked());
    assert_eq!(inner.into_inner(), 20);
    check_elided_count(outer.into_inner());
}

#[test]
fn an_elided_holder_cannot_enter_again() {
    let entries = Mutex::<Elided, usize>::new(0);
    deadline(120, || {
        for _ in 0..20 {
            let mut held = entries.lock();
            // Counted, not asserted: a panic would abort the transaction and hide the fault.
            *held += usize::from(entries.try_lock().is_some());
        }
    });
    assert_eq!(entries.into_inner(), 0);
}
