//! What elided sections must do, on a processor with RTM or under the emulator. Elsewhere these
//! check the fallback, and that nothing is elided.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use crossbeam_utils::CachePadded;
use hytm_primitives::lock_api::Mutex;
use hytm_primitives::locks::Elided;
use hytm_testkit::{deadline, scaled};

use super::elision::{SECTIONS, commits_soon, section};

fn check_committed(committed: bool) {
    if hytm::hardware().is_err() {
        assert!(!committed, "a section was elided without hardware");
    } else {
        // The sanitizer's own memory faults inside sections, and nothing maps it for them.
        assert!(committed || cfg!(hytm_sanitize), "no section committed");
    }
}

#[test]
fn sections_commit_exactly_when_there_is_hardware() {
    let (count, mut runs) = (Mutex::<Elided, usize>::new(0), 0);
    let committed = deadline(120, || {
        commits_soon(&count, |count| {
            *count += 1;
            runs += 1;
        })
    });
    check_committed(committed);
    assert_eq!(count.into_inner(), runs);
}

#[test]
fn an_elided_section_finds_its_own_lock_locked_and_no_other() {
    let (mutex, other) = (Mutex::<Elided, ()>::new(()), Mutex::<Elided, ()>::new(()));
    let committed = deadline(120, || {
        (0..SECTIONS).any(|_| {
            let (elided, seen) = section(&mutex, |()| [mutex.is_locked(), other.is_locked()]);
            assert_eq!(seen, [true, false], "is_locked is wrong inside a section");
            assert!(!mutex.is_locked());
            elided
        })
    });
    check_committed(committed);
}

/// Passes time without `PAUSE`, which would abort a section.
fn work(steps: usize) {
    (0..steps).for_each(|step| _ = black_box(step));
}

/// The holder comes and goes at odd times, and so gets in after a section has found the lock free.
/// The section looks for it only at its end: had it looked sooner, that read would abort it too.
#[test]
fn a_section_never_commits_while_another_thread_holds_the_lock() {
    let (length, rounds) = (scaled(200, 4), scaled(5000, 150));
    let mutex = Mutex::<Elided, ()>::new(());
    let held = CachePadded::new(AtomicBool::new(false));
    let (holds, done) = (
        CachePadded::new(AtomicUsize::new(0)),
        AtomicBool::new(false),
    );
    let hold_now_and_then = || {
        let mut random = fastrand::Rng::with_seed(hytm_testkit::seed());
        while !done.load(SeqCst) {
            work(random.usize(..4 * length));
            // This never elides.
            if let Some(_holding) = mutex.try_lock() {
                held.store(true, SeqCst);
                work(4 * length);
                held.store(false, SeqCst);
                holds.fetch_add(1, SeqCst);
            }
        }
    };
    let look = |_: &mut ()| {
        work(length);
        held.load(SeqCst)
    };
    let (mut met, mut beside_holder, mut holds_seen) = (0, 0, 0);
    deadline(120, || {
        thread::scope(|scope| {
            scope.spawn(hold_now_and_then);
            // Only sections that the holder ran beside count, but on one core those are too few.
            for _ in 0..20 * rounds {
                beside_holder += usize::from(section(&mutex, look).1);
                let now = holds.load(SeqCst);
                met += usize::from(std::mem::replace(&mut holds_seen, now) != now);
                if met == rounds {
                    break;
                }
            }
            done.store(true, SeqCst);
        });
    });
    assert_eq!(beside_holder, 0, "sections ran while the lock was held");
}
