//! Threads that do nothing, and spells in which the whole program does nothing.

use std::sync::mpsc::{self, Sender};
use std::sync::{Barrier, LazyLock};
use std::time::{Duration, Instant};
use std::{env, thread};

use fastrand::Rng;
use hytm::collections::TQueue;
use hytm::{TVar, atomically, atomically_timeout_async, guard};

use crate::activity::{self, doing};
use crate::executor::block_on;
use crate::procfs;

const IDLE_THREADS: usize = 300;
/// The background threads exit after about this long, so work that arrives then races with that.
const LINGER_MICROS: std::ops::Range<u64> = 495_000..525_000;

/// Without them the library promises less, and the soak asks for less.
pub static HAS_BACKGROUND_THREADS: LazyLock<bool> = LazyLock::new(|| {
    !env::var("HYTM_BACKGROUND").is_ok_and(|value| value.trim().eq_ignore_ascii_case("off"))
});

/// Runs `work` beside many threads that have used the library. Half of them sleep in `retry`.
pub fn among_idle_threads<R>(work: impl FnOnce() -> R) -> R {
    let (names, is_over) = (TVar::new(String::new()), TVar::new(false));
    let (arrival, departure) = (
        Barrier::new(IDLE_THREADS + 1),
        Barrier::new(IDLE_THREADS / 2 + 1),
    );
    let idle = |number: usize| {
        doing(&"arriving");
        atomically(|tx| names.modify(tx, |names| names + "x"));
        arrival.wait();
        if number % 2 == 0 {
            doing(&"idling in retry");
            atomically(|tx| guard(is_over.read(tx)?));
        } else {
            doing(&"idling outside the library");
            departure.wait();
        }
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..IDLE_THREADS)
            .map(|number| activity::spawn(scope, "idler", move || idle(number)))
            .collect();
        doing(&"waiting for the idlers to arrive");
        arrival.wait();
        assert_eq!(names.read_atomic().len(), IDLE_THREADS, "a write was lost");
        let result = work();
        doing(&"waking and joining the idlers");
        is_over.write_atomic(true);
        departure.wait();
        threads.into_iter().for_each(|it| it.join().unwrap());
        result
    })
}

/// For when no other thread is running. Returns the longest that a replaced value stayed alive.
pub fn spell(rng: &mut Rng) -> Duration {
    let first = need_both_background_threads(rng);
    doing(&"idling");
    thread::sleep(Duration::from_micros(rng.u64(LINGER_MICROS)));
    let second = need_both_background_threads(rng);
    doing(&"waiting for the background threads to exit");
    while procfs::thread_ids().any(|id| procfs::name(id).starts_with("hytm-")) {
        thread::sleep(Duration::from_millis(10));
    }
    first.max(second).max(need_both_background_threads(rng))
}

fn need_both_background_threads(rng: &mut Rng) -> Duration {
    doing(&"waiting for a task's timeout in a quiet program");
    let never = TVar::new(false);
    let wait = atomically_timeout_async(Duration::from_millis(1), |tx| guard(never.read(tx)?));
    assert!(block_on(wait).is_err());
    replace_a_sender(rng)
}

fn replace_a_sender(rng: &mut Rng) -> Duration {
    let (sender, receiver) = mpsc::channel::<()>();
    let (var, queue) = (TVar::new(Some(sender)), TQueue::<Sender<()>>::unbounded());
    let clear = || atomically(|tx| var.write(tx, None));
    doing(&"replacing a sender");
    match rng.u8(..4) {
        0 => clear(),
        1 => var.write_atomic(None),
        2 => thread::scope(|scope| activity::spawn(scope, "replacer", clear).join().unwrap()),
        _ => {
            atomically(|tx| {
                let sender = var.replace(tx, None)?;
                queue.extend(tx, sender)
            });
            drop(atomically(|tx| queue.pop(tx)));
        }
    }
    let replaced_at = Instant::now();
    if !*HAS_BACKGROUND_THREADS {
        hytm::flush();
    }
    doing(&"waiting for a replaced sender to be dropped");
    assert!(receiver.recv().is_err());
    replaced_at.elapsed()
}
