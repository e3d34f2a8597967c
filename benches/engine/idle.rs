//! What thousands of idle threads cost the one that works.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use hytm::{TVar, atomically};
use hytm_workbench::rounds::Rounds;

const IDLE_THREADS: usize = 4000;
const NAMES: [&str; 2] = ["a read", "a boxed write"];

/// Nanoseconds for each of `NAMES`, and for a yardstick that shows how the machine has drifted.
fn measure() -> Rounds {
    let (number, text) = (TVar::new(0_u64), TVar::new(String::new()));
    let yardstick = std::sync::Mutex::new(String::new());
    fn repeat(count: u64, mut operation: impl FnMut()) -> Duration {
        let started = Instant::now();
        (0..count).for_each(|_| operation());
        started.elapsed()
    }
    Rounds::measure(3, |at, count| match at {
        0 => repeat(count, || _ = black_box(atomically(|tx| number.read(tx)))),
        1 => repeat(count, || {
            atomically(|tx| text.write(tx, String::from("text")))
        }),
        _ => repeat(count, || {
            *yardstick.lock().unwrap() = black_box(String::from("text"))
        }),
    })
}

pub fn report() {
    let (before, gate, counter) = (measure(), Barrier::new(IDLE_THREADS + 1), TVar::new(0));
    let [early, late] = thread::scope(|scope| {
        for _ in 0..IDLE_THREADS {
            scope.spawn(|| {
                atomically(|tx| counter.modify(tx, |n| n + 1));
                gate.wait();
                gate.wait();
            });
        }
        gate.wait();
        let both = [measure(), scope.spawn(measure).join().unwrap()];
        gate.wait();
        both
    });
    println!("Time beside {IDLE_THREADS} idle threads over time alone, each against a mutex.");
    for (at, name) in NAMES.iter().enumerate() {
        let [early, late] = [&early, &late].map(|rounds| rounds.ratio(at, 2) / before.ratio(at, 2));
        println!(
            "{name} ({:.0} ns alone): {early:.2} on a thread older than they, {late:.2} on a newer one",
            before.nanoseconds(at)
        );
    }
}
