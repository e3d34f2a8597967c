//! Guards that are dropped, and locks that are asked for or printed, inside a transaction.
#![allow(
    clippy::unit_arg,
    reason = "these transactions exist for their side effects"
)]

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;
use std::{env, thread};

use hytm::{TVar, abort, atomically, guard, read_only, try_atomically};
use hytm_primitives::lock_api::{Mutex, MutexGuard, RawMutex, RawRwLock, RwLock};
use hytm_primitives::lock_api::{RwLockReadGuard, RwLockWriteGuard};
use hytm_primitives::locks::*;
use hytm_primitives::waiting::{Monitor, MonitorGuard, Semaphore, TMonitor, TSemaphore};
use hytm_primitives::{Classic, Transactional};
use hytm_testkit::deadline;

#[derive(Clone, Copy)]
enum Ending {
    Commit,
    ReadOnly,
    Abort,
    Rerun,
    /// The guard is dropped by the unwinding.
    Panic,
}

const ENDINGS: [Ending; 5] = {
    use Ending::*;
    [Commit, ReadOnly, Abort, Rerun, Panic]
};

fn drop_inside<G>(ending: Ending, held: G) {
    let mut held = Some(held);
    match ending {
        Ending::Commit => atomically(|_| Ok(drop(held.take()))),
        Ending::ReadOnly => read_only(|_| Ok(drop(held.take()))),
        Ending::Abort => {
            let aborted = try_atomically::<(), _, _>(|_| abort(drop(held.take())));
            assert!(aborted.is_err());
        }
        Ending::Rerun => {
            let changed = TVar::new(false);
            atomically(|tx| {
                let seen = changed.read(tx)?;
                drop(held.take());
                changed.write_atomic(true);
                guard(seen)
            });
        }
        Ending::Panic => {
            let unwound = catch_unwind(AssertUnwindSafe(|| {
                atomically::<(), _>(|_| {
                    let _held = held.take();
                    resume_unwind(Box::new(7_u8))
                })
            }));
            assert!(unwound.unwrap_err().is::<u8>());
        }
    }
    assert!(held.is_none());
}

fn assert_refused_inside(mut take: impl FnMut()) {
    let refusal = catch_unwind(AssertUnwindSafe(|| atomically(|_| Ok(take())))).unwrap_err();
    let message = (refusal.downcast_ref::<&str>().copied())
        .or(refusal.downcast_ref::<String>().map(String::as_str));
    assert!(message.unwrap().starts_with("nested transaction"));
}

fn let_others_run() {
    thread::sleep(Duration::from_millis(5));
}

fn a_dropped_guard_lets_a_waiter_in<R: RawLock + Sync>() {
    let lock = Lock::<R, usize>::new(2, 0).unwrap();
    let (mut first, mut second) = (lock.participant().unwrap(), lock.participant().unwrap());
    for ending in ENDINGS {
        drop_inside(ending, first.lock());
        let held = first.lock();
        thread::scope(|scope| {
            scope.spawn(|| *second.lock() += 1);
            let_others_run();
            drop_inside(ending, held);
        });
    }
    assert_eq!(*first.lock(), ENDINGS.len());
}

/// The transaction sleeps until another thread has had the lock.
fn a_dropped_guard_releases_before_the_transaction_sleeps<R: RawLock + Sync>() {
    let (lock, entered) = (Lock::<R, ()>::new(2, ()).unwrap(), TVar::new(false));
    let mut first = lock.participant().unwrap();
    let mut held = Some(first.lock());
    thread::scope(|scope| {
        scope.spawn(|| {
            drop(lock.participant().unwrap().lock());
            entered.write_atomic(true);
        });
        atomically(|tx| {
            drop(held.take());
            guard(entered.read(tx)?)
        });
    });
}

fn a_refusal_costs_no_place<R: RawLock>() {
    let lock = Lock::<R, u32>::new(2, 0).unwrap();
    for _ in 0..3 {
        assert_refused_inside(|| drop(lock.participant().unwrap().lock()));
    }
    for mut participant in [lock.participant().unwrap(), lock.participant().unwrap()] {
        assert_refused_inside(|| drop(participant.lock()));
        *participant.lock() += 1;
    }
    assert_eq!(lock.into_inner(), 2);
}

/// With one place, some algorithms would let the newcomer straight in, and then release under it.
fn a_place_is_not_used_again_before_its_release<R: RawLock + Sync>() {
    let (lock, entered) = (Lock::<R, ()>::new(1, ()).unwrap(), AtomicBool::new(false));
    let mut participant = Some(lock.participant().unwrap());
    let participant = &raw mut participant;
    // SAFETY: the participant is next used once this guard has been dropped.
    let mut held = unsafe { &mut *participant }.as_mut().map(Participant::lock);
    let (lock, entered) = (&lock, &entered);
    let (vacated, vacancy) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            vacancy.recv().unwrap();
            let mut newcomer = lock.participant().unwrap();
            let _held = newcomer.lock();
            entered.store(true, SeqCst);
        });
        let early = atomically(|_| {
            if held.take().map(drop).is_some() {
                // SAFETY: as above.
                unsafe { *participant = None };
                vacated.send(()).unwrap();
                let_others_run();
            }
            Ok(entered.load(SeqCst))
        });
        assert!(!early);
    });
    assert!(entered.load(SeqCst));
}

fn any_lock<R: RawLock + Sync>() {
    a_dropped_guard_lets_a_waiter_in::<R>();
    a_dropped_guard_releases_before_the_transaction_sleeps::<R>();
    a_refusal_costs_no_place::<R>();
    a_place_is_not_used_again_before_its_release::<R>();
}

fn any_mutex<R: RawMutex + Sync>() {
    any_lock::<R>();
    let mutex = Mutex::<R, u32>::new(1);
    for ending in ENDINGS {
        drop_inside(ending, mutex.lock());
        assert!(!mutex.is_locked());
    }
    assert_refused_inside(|| drop(mutex.lock()));
    let inside = atomically(|_| Ok(format!("{mutex:?} {}", mutex.is_locked())));
    assert_eq!(inside, "Mutex { data: <locked> } false");
    assert_eq!(format!("{mutex:?}"), "Mutex { data: 1 }");

    let mut held = mutex.lock();
    atomically(|_| Ok((0..2).for_each(|_| MutexGuard::unlocked(&mut held, || ()))));
    assert!(mutex.is_locked(), "a guard has lost its lock");
    drop(held);
    assert!(mutex.try_lock().is_some());
}

fn any_rwlock<R: RawRwLock>() {
    let lock = RwLock::<R, u32>::new(1);
    for ending in ENDINGS {
        drop_inside(ending, lock.write());
        drop_inside(ending, [lock.read(), lock.read()]);
        assert!(!lock.is_locked());
    }
    assert_refused_inside(|| drop(lock.read()));
    assert_refused_inside(|| drop(lock.write()));
    let inside = atomically(|_| {
        let states = [
            lock.is_locked(),
            lock.is_locked_exclusive(),
            lock.try_write().is_some(),
        ];
        Ok((format!("{lock:?}"), states))
    });
    assert_eq!(inside, ("RwLock { data: <locked> }".into(), [false; 3]));

    let mut reading = lock.read();
    atomically(|_| Ok(RwLockReadGuard::unlocked(&mut reading, || ())));
    assert!(lock.is_locked() && !lock.is_locked_exclusive());
    // A released read lock is no way to a write lock.
    let mut reading = Some(reading);
    assert_refused_inside(|| {
        drop(reading.take());
        drop(lock.write());
    });
    let mut writing = lock.write();
    atomically(|_| Ok(RwLockWriteGuard::unlocked(&mut writing, || ())));
    assert!(lock.is_locked_exclusive());
    drop(writing);
    assert!(lock.try_write().is_some());
}

macro_rules! check {
    ($check:ident: $($name:ident = $algorithm:ident),+ $(,)?) => {$(
        #[test]
        fn $name() {
            deadline(120, $check::<$algorithm<Transactional>>);
        }
    )+};
}

check!(any_lock:
    dekker = Dekker, peterson = Peterson, kessels = Kessels, filter = Filter, bakery = Bakery,
    fixed_backoff = FixedBackoff, modular_ticket = ModularTicket, alur_taubenfeld = AlurTaubenfeld,
    mcs = Mcs, reentrant = Reentrant,
);
check!(any_mutex:
    test_and_set = TestAndSet, compare_and_swap = CompareAndSwap, load_linked = LoadLinked,
    spin_on_read = SpinOnRead, exponential_backoff = ExponentialBackoff, ticket = Ticket,
    yielding = Yielding, sleeping = Sleeping,
);
check!(any_rwlock:
    prefer_readers = PreferReaders, prefer_writers = PreferWriters, alternating = Alternating,
);

#[test]
fn a_reentrant_mutex_is_released_by_its_last_guard() {
    let mutex = ReentrantMutex::<Transactional, u32>::new(1);
    deadline(120, || {
        for ending in ENDINGS {
            let outer = mutex.lock();
            drop_inside(ending, mutex.lock());
            let printed = atomically(|_| Ok(format!("{mutex:?}")));
            assert_eq!(printed, "ReentrantMutex { data: 1 }");
            drop_inside(ending, outer);
            assert!(!mutex.is_locked());
        }
        assert!(atomically(|_| Ok(format!("{mutex:?}"))).contains("<locked>"));
    });
}

#[test]
fn a_permit_returns_once() {
    let semaphore = TSemaphore::new(2);
    deadline(120, || {
        for ending in ENDINGS {
            let permits = [semaphore.permit(), semaphore.permit()];
            assert!(atomically(|_| Ok(format!("{permits:?}"))).contains("value: 0"));
            drop_inside(ending, permits);
            assert_eq!(semaphore.available(), 2);
        }
    });
}

#[test]
fn a_permit_that_overflows_holds_up_no_other_release() {
    let (semaphore, mutex) = (
        TSemaphore::new(u32::MAX),
        Mutex::<Ticket<Transactional>, ()>::new(()),
    );
    deadline(120, || {
        let held = (semaphore.permit(), mutex.lock());
        semaphore.release();
        drop_inside(Ending::Panic, held);
    });
    assert!(!mutex.is_locked() && semaphore.available() == u32::MAX);
}

#[test]
fn a_monitor_is_left_with_its_changes() {
    let monitor = TMonitor::new(0, 1);
    deadline(120, || {
        for ending in ENDINGS {
            let mut inside = monitor.enter();
            *inside += 1;
            thread::scope(|scope| {
                scope.spawn(|| *monitor.enter() += 10);
                while monitor.entering() == 0 {
                    let_others_run();
                }
                drop_inside(ending, inside);
            });
        }
        let mut inside = monitor.enter();
        *inside += 100;
        assert_refused_inside(|| inside.wait(0));
        let mut inside = Some(inside);
        assert_refused_inside(|| inside.take().unwrap().signal_and_return(0));
        assert_eq!(*monitor.enter(), 11 * ENDINGS.len() + 100);
    });
}

#[test]
fn the_primitive_may_go_before_the_attempt_ends() {
    let mutex = Arc::new(Mutex::<Sleeping<Transactional>, ()>::new(()));
    std::mem::forget(mutex.lock());
    let (gone, mut mutex) = (Arc::downgrade(&mutex), Some(mutex));
    atomically(|_| {
        if let Some(mutex) = mutex.take() {
            // SAFETY: its guard was forgotten.
            unsafe { mutex.force_unlock() };
        }
        Ok(())
    });
    assert_eq!(gone.strong_count(), 0);
}

#[test]
fn a_hook_finds_the_lock_released() {
    static MUTEX: Mutex<Ticket<Transactional>, u32> = Mutex::new(0);
    let mut held = Some(MUTEX.lock());
    deadline(120, || {
        atomically(|tx| {
            tx.after_commit(|| *MUTEX.lock() += 1);
            Ok(drop(held.take()))
        });
    });
    assert_eq!(*MUTEX.lock(), 1);
}

/// Drops `held` in an attempt that discards a value whose destructor calls `take`.
fn drop_beside_a_destructor<G>(held: G, take: fn()) {
    struct Discarded(fn(), mpsc::Sender<()>);
    impl Drop for Discarded {
        fn drop(&mut self) {
            self.0();
            let _ = self.1.send(());
        }
    }
    let (var, mut held, (report, reports)) = (TVar::new(None), Some(held), mpsc::channel());
    let aborted = try_atomically::<(), _, _>(|tx| {
        drop(held.take());
        var.write(tx, Some(Discarded(take, report.clone())))?;
        abort(())
    });
    hytm::flush();
    assert!(aborted.is_err() && reports.recv().is_ok());
}

#[test]
fn a_discarded_value_can_take_what_its_attempt_released() {
    static MUTEX: Mutex<Ticket<Transactional>, ()> = Mutex::new(());
    static LOCK: LazyLock<Lock<Mcs<Transactional>, ()>> =
        LazyLock::new(|| Lock::new(2, ()).unwrap());
    static SEMAPHORE: LazyLock<TSemaphore> = LazyLock::new(|| TSemaphore::new(1));
    static MONITOR: LazyLock<TMonitor<()>> = LazyLock::new(|| TMonitor::new((), 0));
    deadline(120, || {
        drop_beside_a_destructor(MUTEX.lock(), || drop(MUTEX.lock()));
        drop_beside_a_destructor(LOCK.participant().unwrap().lock(), || {
            drop(LOCK.participant().unwrap().lock())
        });
        drop_beside_a_destructor(SEMAPHORE.permit(), || drop(SEMAPHORE.permit()));
        drop_beside_a_destructor(MONITOR.enter(), || drop(MONITOR.enter()));
    });
}

#[test]
fn a_classic_lock_works_as_it_does_anywhere() {
    let (lock, other) = (
        Lock::<Peterson<Classic>, Cell<u32>>::new(1, Cell::new(0)).unwrap(),
        TSemaphore::new(1),
    );
    let (mut participant, mut permit) = (lock.participant().unwrap(), Some(other.permit()));
    let seen = atomically(|_| {
        drop(permit.take());
        participant.lock().set(5);
        Ok(participant.lock().get())
    });
    assert_eq!(seen, 5);
}

/// A panic would unwind past `held`, which the inner guard has robbed of its lock.
#[test]
fn asking_for_a_lock_more_often_than_it_was_released_aborts() {
    const IN_CHILD: &str = "HYTM_TEST_CHILD";
    if env::var_os(IN_CHILD).is_some() {
        let mutex = Mutex::<Ticket<Transactional>, ()>::new(());
        let mut held = mutex.lock();
        deadline(120, || {
            atomically(|_| Ok(drop(MutexGuard::unlocked(&mut held, || mutex.lock()))))
        });
        return;
    }
    let child = Command::new(env::current_exe().unwrap())
        .arg("asking_for_a_lock_more_often")
        .env(IN_CHILD, "1")
        .output()
        .unwrap();
    assert!(!child.status.success());
    assert!(String::from_utf8_lossy(&child.stderr).contains("then asked for it again"));
}
