//! How much memory is held, and how much work one call does.

use std::cell::Cell;
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicIsize};
use std::sync::{Arc, Barrier};
use std::task::{Context, Waker};
use std::thread;
use std::time::{Duration, Instant};

use hytm::collections::THashMap;
use hytm::{
    Reader, StmResult, TVar, atomically, atomically_async, atomically_timeout,
    atomically_timeout_async, flush, guard, read_only,
};
use hytm_stm::dispatch::{self, Dispatch, Step};

use crate::heap::{KIB, allocator_calls, live};
use crate::support::{Census, Count, OnDrop, elsewhere, set};
use crate::{EVENTUALLY, alone};

/// What `rounds` more calls add to the heap, with no `flush`, once `round` has warmed up.
fn growth(rounds: usize, mut round: impl FnMut()) -> isize {
    (0..200).for_each(|_| round());
    let before = live();
    (0..rounds).for_each(|_| round());
    live() - before
}

fn any_is_set(tx: &mut impl Reader, flags: &[TVar<bool>]) -> StmResult<()> {
    let mut is_set = false;
    for flag in flags {
        is_set |= flag.read(tx)?;
    }
    guard(is_set)
}

#[test]
fn a_thread_that_waits_on_many_flags_keeps_the_heap_flat() {
    let (flags, is_over) = ([(); 200].map(|()| TVar::new(false)), AtomicBool::new(false));
    let wait = || {
        while !is_over.load(SeqCst) {
            read_only(|tx| any_is_set(tx, &flags));
            flags[7].write_atomic(false);
        }
    };
    alone(|| {
        thread::scope(|scope| {
            let sleeps = hytm::stats().sleeps;
            let mut sleeps = sleeps..;
            scope.spawn(wait);
            let grown = growth(1500, || {
                let earlier = sleeps.next().unwrap();
                while hytm::stats().sleeps <= earlier {
                    thread::yield_now();
                }
                set(&flags[7], true);
            });
            is_over.store(true, SeqCst);
            set(&flags[0], true);
            assert!(grown < 128 * KIB, "{grown}");
        });
    });
}

#[test]
fn every_other_way_to_wait_or_defer_keeps_the_heap_flat() {
    let flags = [(); 200].map(|()| TVar::new(false));
    let mut context = Context::from_waker(Waker::noop());
    let mut patient = pin!(atomically_async(|tx| any_is_set(tx, &flags)));
    alone(|| {
        assert!(patient.as_mut().poll(&mut context).is_pending());
        let grown = growth(1000, || {
            let _ = pin!(atomically_async(|tx| any_is_set(tx, &flags))).poll(&mut context);
            let distant = Duration::from_secs(1000);
            let timed = atomically_timeout_async(distant, |tx| any_is_set(tx, &flags));
            let _ = pin!(timed).poll(&mut context);
            let expired = atomically_timeout(Duration::from_micros(300), |tx| {
                tx.after_commit(|| unreachable!());
                TVar::new(false).read(tx)?;
                TVar::new(String::from("dropped")).write(tx, String::from("discarded"))?;
                any_is_set(tx, &flags)
            });
            assert!(expired.is_err());
        });
        assert!(grown < 256 * KIB, "{grown}");
    });
}

#[test]
fn very_wide_waits_leave_little_even_among_many_sleeping_tasks() {
    let (flags, quiet): (Vec<_>, _) = (
        (0..2000).map(|_| TVar::new(false)).collect(),
        TVar::new(false),
    );
    let mut context = Context::from_waker(Waker::noop());
    let sleep = |_| Box::pin(atomically_async(|tx| guard(quiet.read(tx)?)));
    alone(|| {
        let mut sleepers: Vec<_> = (0..1000).map(sleep).collect();
        for sleeper in &mut sleepers {
            assert!(sleeper.as_mut().poll(&mut context).is_pending());
        }
        let mut wait =
            || _ = pin!(atomically_async(|tx| any_is_set(tx, &flags))).poll(&mut context);
        wait();
        let before = live();
        (0..100).for_each(|_| wait());
        assert!(live() - before < 512 * KIB, "{}", live() - before);
    });
}

#[test]
fn threads_that_come_and_go_keep_the_heap_flat() {
    let counter = TVar::new(0);
    let bump = || elsewhere(|| atomically(|tx| counter.modify(tx, |n| n + 1)));
    let grown = alone(|| growth(1000, bump));
    assert!(grown < 64 * KIB, "{grown}");
}

#[test]
fn few_large_values_wait_even_after_many_small_ones() {
    let (text, large) = (TVar::new(String::new()), TVar::new(None));
    let (alive, mut most) = (Arc::new(AtomicIsize::new(0)), 0);
    alone(|| {
        (0..10_000).for_each(|number| atomically(|tx| text.write(tx, number.to_string())));
        for _ in 0..500 {
            atomically(|tx| {
                most = most.max(alive.fetch_add(1, SeqCst) + 1);
                let alive = Arc::clone(&alive);
                let count: Box<dyn Send + Sync> =
                    Box::new(OnDrop(move || _ = alive.fetch_sub(1, SeqCst)));
                large.write(tx, Some((vec![1_u8; 2 << 20], count)))
            });
        }
    });
    assert!(most <= 32, "{most}");
}

#[test]
fn no_small_write_pays_for_a_large_structure() {
    thread_local!(static DROPPED_HERE: Cell<usize> = const { Cell::new(0) });
    #[derive(Clone)]
    struct Counted(Count);
    impl Drop for Counted {
        fn drop(&mut self) {
            DROPPED_HERE.set(DROPPED_HERE.get() + 1);
            self.0.bump();
        }
    }
    const ENTRIES: usize = 100_000;

    let small = TVar::new(String::new());
    // The thread that cleared the map is spared too.
    for clears_it_itself in [false, true] {
        let dropped = Count::default();
        alone(|| {
            let map: THashMap<_, _> = (0..ENTRIES)
                .map(|key| (key, Counted(dropped.clone())))
                .collect();
            let all = dropped.get() + ENTRIES;
            DROPPED_HERE.set(0);
            let clear = || atomically(|tx| map.clear(tx));
            if clears_it_itself {
                clear()
            } else {
                elsewhere(clear)
            }
            let mut most = DROPPED_HERE.get();
            while dropped.get() < all {
                DROPPED_HERE.set(0);
                set(&small, String::from("small"));
                most = most.max(DROPPED_HERE.get());
            }
            assert!(most < ENTRIES / 20, "{most}");
        });
    }
}

#[test]
fn a_scalar_transaction_leaves_the_allocator_alone_amid_garbage_and_sleepers() {
    let (counter, text) = (TVar::new(0), TVar::new(String::new()));
    let mut context = Context::from_waker(Waker::noop());
    alone(|| {
        let mut sleepers: Vec<_> = (0..50)
            .map(|_| Box::pin(atomically_async(|tx| guard(counter.read(tx)? < 0))))
            .collect();
        let bump = || atomically(|tx| counter.modify(tx, |n| n + 1));
        bump();
        for _ in 0..20 {
            for sleeper in &mut sleepers {
                assert!(sleeper.as_mut().poll(&mut context).is_pending());
            }
            (0..100).for_each(|_| set(&text, String::from("mine")));
            elsewhere(|| (0..100).for_each(|_| set(&text, String::from("theirs"))));
            assert_eq!(allocator_calls(|| (0..500).for_each(|_| bump())), 0);
        }
    });
}

#[test]
fn a_small_copy_value_is_never_boxed() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Light {
        Off,
        Dimmed(u8),
        Named(char),
    }
    fn check<T: Copy + PartialEq + std::fmt::Debug + Send + Sync + 'static>(values: [T; 2]) {
        let var = TVar::new(values[0]);
        let round = |_| {
            assert_eq!(atomically(|tx| var.replace(tx, values[1])), values[0]);
            assert_eq!(read_only(|tx| var.read_ref(tx).copied()), values[1]);
            var.write_atomic(values[0]);
        };
        round(0);
        let calls = allocator_calls(|| (0..1000).for_each(round));
        let is_in_place = cfg!(all(
            any(target_arch = "x86_64", target_arch = "aarch64"),
            not(feature = "portable")
        ));
        assert!(calls == 0 || !is_in_place, "{values:?}: {calls}");
    }
    alone(|| {
        check([None, Some(u32::MAX)]);
        check([(1_u8, 2.5_f32), (u8::MAX, -0.5)]);
        check([Light::Off, Light::Dimmed(3)]);
        check([Light::Named('é'), Light::Off]);
        check([Some(&"static"), None]);
        check([[1_u8, 2, 3], [4, 5, 6]]);
    });
}

#[test]
fn a_small_value_that_is_not_copy_keeps_its_identity() {
    let var = TVar::new(AtomicBool::new(false));
    atomically(|tx| var.read_ref(tx).map(|flag| flag.store(true, SeqCst)));
    assert!(read_only(|tx| Ok(var.read_ref(tx)?.load(SeqCst))));
}

#[test]
fn a_write_that_has_been_seen_is_flushed() {
    struct Dawdles;
    // SAFETY: it opens no section.
    unsafe impl Dispatch for Dawdles {
        fn reached(&mut self, step: Step) {
            if step == Step::Closed {
                thread::sleep(Duration::from_millis(50));
            }
        }
    }
    let census = Census::default();
    let var = TVar::new(census.make(0));
    alone(|| {
        thread::scope(|scope| {
            scope.spawn(|| dispatch::atomically(Dawdles, |tx| var.write(tx, census.make(1))));
            while read_only(|tx| Ok(*var.read_ref(tx)?.number)) == 0 {
                thread::yield_now();
            }
            assert_eq!(census.alive_after_flush(), 1);
        });
    });
}

/// Runs `check`, with the heap as it was before, while a thread that has been very busy is idle.
fn beside_an_idle_thread(check: impl FnOnce(isize)) {
    let idle = Barrier::new(2);
    alone(|| {
        let before = live();
        thread::scope(|scope| {
            scope.spawn(|| {
                let vars: Vec<_> = (0..50_000).map(|_| TVar::new([0_u64; 4])).collect();
                atomically(|tx| vars.iter().try_for_each(|var| var.modify(tx, |it| it)));
                drop(vars);
                idle.wait();
                idle.wait();
            });
            idle.wait();
            let _release = OnDrop(|| _ = idle.wait());
            check(before);
        });
    });
}

#[test]
fn flush_frees_an_idle_threads_logs_and_cells() {
    beside_an_idle_thread(|before| {
        flush();
        assert!(live() - before < 32 * KIB, "{}", live() - before);
    });
}

#[test]
fn an_idle_threads_logs_and_cells_go_unasked() {
    beside_an_idle_thread(|before| {
        let started = Instant::now();
        while live() - before > 128 * KIB {
            assert!(started.elapsed() < EVENTUALLY, "{}", live() - before);
            thread::sleep(Duration::from_millis(10));
        }
    });
}
