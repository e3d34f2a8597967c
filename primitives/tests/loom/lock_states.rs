//! What a lock says of itself, and releases that wait for the end of an attempt.

use hytm_primitives::Transactional;
use hytm_primitives::lock_api::RwLock;
use hytm_primitives::locks::{Alternating, AlurTaubenfeld, Mcs, RawLock};
use loom::cell::UnsafeCell;

use crate::together::{CLASSIC, TRANSACTIONAL};

/// The writer comes three times, so that it meets the reader in the same phase again.
#[test]
fn only_a_writer_inside_makes_alternating_exclusive() {
    let make = || {
        let lock = RwLock::<Alternating, ()>::new(());
        // Words are made on first use, which loom must see before the threads part.
        drop(lock.write());
        lock
    };
    let mistakes = |lock: &RwLock<Alternating, ()>, me| {
        if me == 0 {
            let _reading = lock.read();
            return u64::from(lock.is_locked_exclusive());
        }
        let write = |_| {
            let _writing = lock.write();
            u64::from(!lock.is_locked_exclusive())
        };
        (0..3).map(write).sum()
    };
    CLASSIC.run(2, make, mistakes, |_, mistakes| {
        assert_eq!(mistakes, [0, 0])
    });
}

fn released_inside_a_transaction<R: RawLock + 'static>() {
    let work = |(lock, count): &(R, UnsafeCell<u64>), me| {
        // SAFETY: `me` is this thread's alone.
        unsafe { lock.acquire(me) };
        // SAFETY: loom reports a race instead of running it.
        let place = count.with_mut(|count| unsafe { count.replace(*count + 1) });
        hytm::atomically(|_| {
            // SAFETY: `me` holds the lock, and a transaction that reads nothing runs once.
            unsafe { lock.release(me) };
            Ok(place)
        })
    };
    let make = || (R::new(2), UnsafeCell::new(0));
    TRANSACTIONAL.run(2, make, work, |_, places| {
        assert_eq!(places[0] + places[1], 1)
    });
}

#[test]
fn a_postponed_release_reaches_the_waiter() {
    released_inside_a_transaction::<Mcs<Transactional>>();
    released_inside_a_transaction::<AlurTaubenfeld<Transactional>>();
}
