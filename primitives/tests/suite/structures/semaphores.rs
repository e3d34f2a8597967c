use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hytm_primitives::waiting::{LockingSemaphore, NonBlockingSemaphore, Semaphore, TSemaphore};

use super::support::{THREADS, let_others_run, on_threads, panic_message};

fn admits_no_more_threads_than_permits<S: Semaphore>() {
    let (semaphore, inside) = (S::new(2), AtomicU32::new(0));
    on_threads(THREADS, |_| {
        for round in 0..1_000 {
            let _permit = semaphore.permit();
            assert!(inside.fetch_add(1, Relaxed) < 2);
            if round % 50 == 0 {
                std::thread::yield_now();
            }
            inside.fetch_sub(1, Relaxed);
        }
    });
    assert_eq!(semaphore.available(), 2);
}

fn wakes_a_sleeper_for_each_release<S: Semaphore>() {
    let semaphore = S::new(0);
    on_threads(THREADS, |thread| {
        if thread == 0 {
            let_others_run();
            (0..THREADS).for_each(|_| semaphore.release());
        }
        semaphore.acquire();
    });
    assert!(!semaphore.try_acquire());
}

fn a_panic_returns_its_permit<S: Semaphore>() {
    let semaphore = S::new(1);
    let message = panic_message(|| {
        let _permit = semaphore.permit();
        panic!("{} left", semaphore.available());
    });
    assert_eq!(message, "0 left");
    assert!(semaphore.try_acquire());
}

fn refuses_to_overflow<S: Semaphore>() {
    let semaphore = S::new(u32::MAX);
    assert_eq!(
        panic_message(|| semaphore.release()),
        "a semaphore holds at most u32::MAX permits"
    );
    assert!(semaphore.try_acquire());
    assert_eq!(semaphore.available(), u32::MAX - 1);
}

check_members!(
    [admits_no_more_threads_than_permits, wakes_a_sleeper_for_each_release, a_panic_returns_its_permit,
        refuses_to_overflow]
    for locking: LockingSemaphore, non_blocking: NonBlockingSemaphore, transactional: TSemaphore
);
