//! `is_locked_exclusive` speaks of the holder, never of a waiter.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use hytm_primitives::lock_api::{RawRwLock, RwLock};
use hytm_testkit::deadline;

use super::both_forms::both_forms;

/// Checks `state` for long enough that a thread just spawned is likely to be waiting.
fn stays(state: impl Fn() -> bool) {
    for _ in 0..10 {
        thread::sleep(Duration::from_millis(1));
        assert!(state());
    }
}

fn ignores_waiters<R: RawRwLock + Sync>() {
    let lock = &RwLock::<R, ()>::new(());
    // Several rounds, since a lock may tell one writer from the next by a phase.
    let round = |_| {
        thread::scope(|scope| {
            let reading = lock.read();
            let ((entered, inside), (hold, held)) = (mpsc::channel(), mpsc::channel::<()>());
            let writer = scope.spawn(move || {
                let _writing = lock.write();
                entered.send(()).unwrap();
                held.recv().unwrap_err();
            });
            stays(|| lock.is_locked() && !lock.is_locked_exclusive());
            drop(reading);
            inside.recv().unwrap();
            let reader = scope.spawn(|| drop(lock.read()));
            stays(|| lock.is_locked() && lock.is_locked_exclusive());
            drop(hold);
            writer.join().and(reader.join()).unwrap();
            assert!(!lock.is_locked() && !lock.is_locked_exclusive());
        })
    };
    deadline(120, || (0..3).for_each(round));
    let _writing = lock.try_write().unwrap();
    assert!(lock.is_locked_exclusive());
}

both_forms!(ignores_waiters:
    prefer_readers = PreferReaders,
    prefer_writers = PreferWriters,
    alternating = Alternating,
);
