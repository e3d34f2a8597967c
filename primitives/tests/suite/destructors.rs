//! A replaced value's destructor may use a primitive that the program holds around no transaction
//! of its own, as it may a classic one.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use hytm::{TVar, atomically};
use hytm_primitives::Transactional;
use hytm_primitives::elementary::*;
use hytm_primitives::guarded::{GuardedSection, TSection};
use hytm_primitives::lock_api::{RawRwLock, RwLock};
use hytm_primitives::locks::*;
use hytm_primitives::nonblocking::*;
use hytm_primitives::sets::{Set, TSortedSet};
use hytm_primitives::waiting::*;
use hytm_testkit::deadline;

const ROUNDS: usize = 20;
const VALUES_PER_ROUND: usize = 20;

thread_local! {
    /// Set while this thread uses nothing but primitives.
    static AMONG_PRIMITIVES: Cell<bool> = const { Cell::new(false) };
}

/// Takes a primitive, calls its argument, and lets the primitive go.
trait Hold: Fn(&dyn Fn()) + Send + Sync + 'static {}
impl<F: Fn(&dyn Fn()) + Send + Sync + 'static> Hold for F {}

struct Shared {
    hold: Box<dyn Hold>,
    /// Destructors take turns, so that two places at a lock are enough.
    turn: std::sync::Mutex<()>,
    dropped: AtomicUsize,
    intruders: AtomicUsize,
}

struct HoldsWhenDropped(Arc<Shared>);

impl Drop for HoldsWhenDropped {
    fn drop(&mut self) {
        if AMONG_PRIMITIVES.get() {
            // Counted, because going on could be the deadlock.
            self.0.intruders.fetch_add(1, SeqCst);
        } else {
            let _turn = self.0.turn.lock().unwrap();
            (self.0.hold)(&|| ());
        }
        self.0.dropped.fetch_add(1, SeqCst);
    }
}

/// Runs a transaction of each twin, many of which replace values of their own.
fn use_every_twin() {
    let text = || String::from("boxed");
    let (stack, queue, set) = (
        TStack::default(),
        TLinkedQueue::default(),
        TSortedSet::default(),
    );
    let (slot, ring) = (TSlotBuffer::default(), TRingBuffer::new(1));
    let (region, section) = (TRegion::new(text()), TSection::new(text()));
    let (monitor, semaphore) = (TMonitor::new(text(), 0), TSemaphore::new(1));
    for _ in 0..5 {
        stack.push(text());
        queue.push(text());
        (&slot).put(text());
        (&ring).put(text());
        let taken = [
            stack.pop(),
            queue.pop(),
            Some((&slot).take()),
            (&ring).try_take(),
        ];
        assert!(taken.iter().all(Option::is_some));
        assert!(set.insert(text()) && set.contains(&text()) && set.remove(&text()));
        region.with(String::clear);
        section.submit(String::clear).wait();
        monitor.enter().clear();
        drop(semaphore.permit());
    }
    TSignal::default().raise();
    TCounter::default().add(1);
    TRegister::new(0).store(1);
    TLinkedRegister::new(0).store(1);
    TStickyRegister::default().decide(1);
    TBank::new(&[0, 1]).swap(0, 1);
}

fn finishes(hold: impl Hold) {
    let shared = Arc::new(Shared {
        hold: Box::new(hold),
        turn: std::sync::Mutex::new(()),
        dropped: AtomicUsize::new(0),
        intruders: AtomicUsize::new(0),
    });
    deadline(120, || {
        let var = TVar::new(None);
        for _ in 0..ROUNDS {
            for _ in 0..VALUES_PER_ROUND {
                let value = Arc::new(HoldsWhenDropped(Arc::clone(&shared)));
                atomically(|tx| var.write(tx, Some(Arc::clone(&value))));
            }
            AMONG_PRIMITIVES.set(true);
            (shared.hold)(&use_every_twin);
            AMONG_PRIMITIVES.set(false);
        }
        drop(var);
        while shared.dropped.load(SeqCst) < ROUNDS * VALUES_PER_ROUND {
            hytm::flush();
            thread::yield_now();
        }
    });
    assert_eq!(
        shared.intruders.load(SeqCst),
        0,
        "a primitive ran unrelated destructors"
    );
}

fn any_lock<R: RawLock + Send + Sync + 'static>() {
    let lock = Lock::<R, ()>::new(2, ()).unwrap();
    finishes(move |meanwhile: &dyn Fn()| {
        let mut participant = lock.participant().unwrap();
        let _held = participant.lock();
        meanwhile();
    });
}

fn any_rwlock<R: RawRwLock + Send + Sync + 'static>() {
    let lock = RwLock::<R, ()>::new(());
    finishes(move |meanwhile: &dyn Fn()| {
        let reading = lock.read();
        meanwhile();
        drop(reading);
        let _writing = lock.write();
        meanwhile();
    });
}

macro_rules! check {
    ($check:ident: $($name:ident = $algorithm:ident),+ $(,)?) => {$(
        #[test]
        fn $name() {
            $check::<$algorithm<Transactional>>();
        }
    )+};
}

check!(any_lock:
    dekker = Dekker, peterson = Peterson, kessels = Kessels, filter = Filter, bakery = Bakery,
    fixed_backoff = FixedBackoff, modular_ticket = ModularTicket, alur_taubenfeld = AlurTaubenfeld,
    mcs = Mcs, reentrant = Reentrant, test_and_set = TestAndSet, compare_and_swap = CompareAndSwap,
    load_linked = LoadLinked, spin_on_read = SpinOnRead, exponential_backoff = ExponentialBackoff,
    ticket = Ticket, yielding = Yielding, sleeping = Sleeping,
);
check!(any_rwlock:
    prefer_readers = PreferReaders, prefer_writers = PreferWriters, alternating = Alternating,
);

#[test]
fn semaphore() {
    let semaphore = TSemaphore::new(1);
    finishes(move |meanwhile: &dyn Fn()| {
        let _permit = semaphore.permit();
        meanwhile();
    });
}

#[test]
fn monitor() {
    let monitor = TMonitor::new(0, 1);
    finishes(move |meanwhile: &dyn Fn()| {
        let mut inside = monitor.enter();
        *inside += 1;
        inside.signal_and_continue(0);
        inside.signal_and_wait(0);
        meanwhile();
    });
}
