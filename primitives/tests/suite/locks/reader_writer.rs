//! What every reader-writer lock must do on real threads.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;

use hytm_primitives::lock_api::{RawRwLock, RwLock};
use hytm_testkit::deadline;

use super::both_forms::both_forms;

fn writers_are_alone<R: RawRwLock + Sync>() {
    let lock = RwLock::<R, _>::new([AtomicU32::new(0), AtomicU32::new(0)]);
    let start = Barrier::new(4);
    let work = |thread: u32| {
        start.wait();
        for round in thread..thread + 24 {
            // Failed tries must leave no trace, so they are mixed in.
            if round % 3 == 0 {
                let pair = lock.try_write().unwrap_or_else(|| lock.write());
                let before = pair[0].fetch_add(1, Relaxed);
                thread::yield_now();
                pair[1].store(before + 1, Relaxed);
            } else {
                let pair = lock.try_read().unwrap_or_else(|| lock.read());
                let second = pair[1].load(Relaxed);
                thread::yield_now();
                assert_eq!(pair[0].load(Relaxed), second);
            }
        }
    };
    thread::scope(|scope| (0..4).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    assert_eq!(lock.into_inner().map(AtomicU32::into_inner), [32, 32]);
}

fn readers_share<R: RawRwLock + Sync>() {
    let (lock, all_inside) = (RwLock::<R, ()>::new(()), Barrier::new(3));
    let read = || {
        let _guard = lock.read();
        all_inside.wait();
        assert!(lock.try_write().is_none());
    };
    thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(read))));
}

fn tries_and_panics_leave_it_free<R: RawRwLock>() {
    let lock = RwLock::<R, ()>::new(());
    for writes in [true, false, true, true, false] {
        let unwound = panic::catch_unwind(AssertUnwindSafe(|| {
            let _guards = (writes.then(|| lock.write()), (!writes).then(|| lock.read()));
            assert!(lock.is_locked() && lock.try_write().is_none());
            assert_eq!(lock.is_locked_exclusive(), writes);
            assert_eq!(lock.try_read().is_none(), writes);
            panic::resume_unwind(Box::new(0_u8));
        }));
        assert!(unwound.unwrap_err().is::<u8>());
        assert!(!lock.is_locked() && lock.try_write().is_some() && lock.try_read().is_some());
    }
}

fn any_lock<R: RawRwLock + Sync>() {
    deadline(120, || {
        writers_are_alone::<R>();
        readers_share::<R>();
        tries_and_panics_leave_it_free::<R>();
    });
}

both_forms!(any_lock:
    prefer_readers = PreferReaders,
    prefer_writers = PreferWriters,
    alternating = Alternating,
);
