//! How much the library allocates. The tests take turns, since they share the allocator.

#![cfg(not(hytm_loom))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::pin::pin;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use hytm::{TVar, atomically, atomically_async, atomically_timeout, flush, guard, read_only};

static LIVE: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);
// Exact figures are counted by thread, since other tests' threads start and end out of turn.
thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static BYTES_REQUESTED: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every call on to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = layout.size() as isize;
        PEAK.fetch_max(LIVE.fetch_add(size, Relaxed) + size, Relaxed);
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        BYTES_REQUESTED.set(BYTES_REQUESTED.get() + layout.size());
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size() as isize, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const KIB: isize = 1024;
const MIB: isize = 1024 * KIB;

/// The most bytes that `work` adds to the heap at any time, and the bytes that it leaves.
fn growth(work: impl FnOnce()) -> (isize, isize) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    hytm_testkit::deadline(120, || {
        flush();
        let before = LIVE.load(Relaxed);
        PEAK.store(before, Relaxed);
        work();
        (PEAK.load(Relaxed) - before, LIVE.load(Relaxed) - before)
    })
}

#[test]
fn scalar_transactions_do_not_allocate() {
    let vars: Vec<_> = (0..64).map(|_| TVar::new(0_u64)).collect();
    let round = || {
        atomically(|tx| vars[0].modify(tx, |n| n + 1));
        atomically(|tx| vars[0].modify(tx, |n| n + 1).and(vars[1].write(tx, 1)));
        atomically(|tx| vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1)));
        atomically(|tx| {
            tx.or(
                |tx| guard(vars[0].replace(tx, 1)? == 0),
                |tx| vars[0].write(tx, 2),
            )
        });
        read_only(|tx| vars.iter().try_for_each(|var| var.read_ref(tx).map(drop)));
    };
    growth(|| {
        (0..300).for_each(|_| round());
        let before = ALLOCATIONS.get();
        (0..2000).for_each(|_| round());
        assert_eq!(ALLOCATIONS.get(), before);
    });
}

#[test]
fn a_scalar_variable_takes_32_bytes() {
    let before = BYTES_REQUESTED.get();
    let _var = TVar::new(0_u64);
    assert_eq!(BYTES_REQUESTED.get() - before, 32);
}

#[test]
fn overwriting_a_large_value_stays_small_even_beside_a_sleeper() {
    let (var, finished) = (TVar::new(Vec::new()), TVar::new(false));
    let (peak, _) = growth(|| {
        thread::scope(|scope| {
            let sleeps = hytm::stats().sleeps;
            scope.spawn(|| atomically(|tx| guard(finished.read(tx)?)));
            while hytm::stats().sleeps == sleeps {
                thread::yield_now();
            }
            thread::sleep(Duration::from_millis(50));
            (0..50_000).for_each(|_| atomically(|tx| var.write(tx, vec![1_u8; 64 << 10])));
            atomically(|tx| finished.write(tx, true));
        });
    });
    assert!(peak < 32 * MIB, "{peak}");
}

#[test]
fn a_linked_queue_is_freed_as_fast_as_it_is_used() {
    #[derive(Clone)]
    struct Node(TVar<Option<Node>>);
    let (peak, _) = growth(|| {
        let tail = TVar::new(Node(TVar::new(None)));
        for _ in 0..100_000 {
            atomically(|tx| {
                let next = Node(TVar::new(None));
                tail.replace(tx, next.clone())?.0.write(tx, Some(next))
            });
        }
    });
    assert!(peak < MIB, "{peak}");
}

#[test]
fn short_lived_threads_leave_no_pile_of_garbage() {
    let var = TVar::new(Vec::new());
    let overwrite = || atomically(|tx| var.write(tx, vec![1_u8; 64 << 10]));
    let (peak, _) = growth(|| {
        (0..2000).for_each(|_| thread::scope(|scope| scope.spawn(overwrite).join().unwrap()))
    });
    assert!(peak < 32 * MIB, "{peak}");
}

#[test]
fn waiting_leaves_nothing_on_the_variable_that_did_not_change() {
    let (busy, quiet) = (TVar::new(0), TVar::new(false));
    let mut context = Context::from_waker(Waker::noop());
    let (peak, left) = growth(|| {
        let mut patient = pin!(atomically_async(|tx| guard(quiet.read(tx)?)));
        assert!(patient.as_mut().poll(&mut context).is_pending());
        for round in 1..=100_000 {
            let mut sleeper = pin!(atomically_async(|tx| guard(
                quiet.read(tx)? || busy.read(tx)? == round
            )));
            assert!(sleeper.as_mut().poll(&mut context).is_pending());
            atomically(|tx| busy.write(tx, round));
            assert!(sleeper.poll(&mut context).is_ready());
        }
        for _ in 0..10_000 {
            assert!(atomically_timeout(Duration::ZERO, |tx| guard(quiet.read(tx)?)).is_err());
        }
        flush();
    });
    assert!(peak < 256 * KIB && left < 32 * KIB, "{peak} {left}");
}

#[test]
fn the_logs_of_a_huge_transaction_are_given_back() {
    let (_, left) = growth(|| {
        let vars: Vec<_> = (0..100_000).map(TVar::new).collect();
        atomically(|tx| vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1)));
        (0..300).for_each(|_| atomically(|tx| vars[0].write(tx, 0)));
        drop(vars);
        flush();
    });
    assert!(left < 512 * KIB, "{left}");
}
