//! What every lock must do on real threads, with more threads than a small machine has cores.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Barrier;
use std::{hint, thread};

use hytm_primitives::lock_api::{Mutex, RawMutex};
use hytm_primitives::locks::{Lock, RawLock};
use hytm_testkit::deadline;

use super::both_forms::both_forms;

pub fn loses_no_update<R: RawLock + Sync>(rounds: usize) {
    let threads = R::MAX_PARTICIPANTS.min(4);
    let lock = Lock::<R, usize>::new(threads, 0).unwrap();
    let start = Barrier::new(threads);
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                let mut participant = lock.participant().unwrap();
                start.wait();
                for round in 0..rounds {
                    let mut count = participant.lock();
                    let before = hint::black_box(*count);
                    // Short runs overlap only if the holder sometimes stands aside.
                    if round % 8 == 0 {
                        thread::yield_now();
                    }
                    *count = before + 1;
                }
            });
        }
    });
    assert_eq!(lock.into_inner(), threads * rounds);
}

pub fn is_released_by_a_panic<R: RawLock + Sync>() {
    let lock = Lock::<R, u32>::new(2, 0).unwrap();
    let (mut first, mut second) = (lock.participant().unwrap(), lock.participant().unwrap());
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
        let mut value = first.lock();
        *value += 1;
        panic::resume_unwind(Box::new(()));
    }));
    assert!(outcome.is_err());
    thread::scope(|scope| drop(scope.spawn(|| *second.lock() += 1)));
    assert_eq!(*first.lock(), 2);
}

fn any_lock<R: RawLock + Sync>() {
    deadline(120, || {
        loses_no_update::<R>(50);
        is_released_by_a_panic::<R>();
    });
}

pub fn tries_only_when_free<R: RawMutex>() {
    let mutex = Mutex::<R, ()>::new(());
    for tries in [false, true, false] {
        assert!(!mutex.is_locked());
        let _guard = if tries {
            mutex.try_lock().unwrap()
        } else {
            mutex.lock()
        };
        assert!(mutex.is_locked() && mutex.try_lock().is_none());
    }
}

fn any_mutex<R: RawMutex + Sync>() {
    any_lock::<R>();
    deadline(120, tries_only_when_free::<R>);
}

both_forms!(any_lock:
    dekker = Dekker,
    peterson = Peterson,
    kessels = Kessels,
    filter = Filter,
    bakery = Bakery,
    fixed_backoff = FixedBackoff,
    modular_ticket = ModularTicket,
    alur_taubenfeld = AlurTaubenfeld,
    mcs = Mcs,
    reentrant = Reentrant,
);

both_forms!(any_mutex:
    test_and_set = TestAndSet,
    compare_and_swap = CompareAndSwap,
    load_linked = LoadLinked,
    spin_on_read = SpinOnRead,
    exponential_backoff = ExponentialBackoff,
    ticket = Ticket,
    yielding = Yielding,
    sleeping = Sleeping,
);
