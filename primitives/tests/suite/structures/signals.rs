use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hytm_primitives::waiting::{CondvarSignal, Signal, TSignal};

use super::support::{THREADS, let_others_run, on_threads};

fn holds_every_waiter_until_raised<S: Signal>() {
    let (signal, prepared) = (S::default(), AtomicBool::new(false));
    on_threads(THREADS, |thread| {
        if thread == 0 {
            let_others_run();
            prepared.store(true, Relaxed);
            signal.raise();
        }
        signal.wait();
        assert!(prepared.load(Relaxed));
    });
}

fn stays_raised<S: Signal>() {
    let signal = S::default();
    assert!(!signal.is_raised());
    for _ in 0..2 {
        signal.raise();
        signal.wait();
        assert!(signal.is_raised());
    }
}

check_members!([holds_every_waiter_until_raised, stays_raised] for condvar: CondvarSignal, transactional: TSignal);
