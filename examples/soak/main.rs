//! A seeded soak test: mixed workloads, thread churn, freezes and panics.
//!
//! `cargo run --release --example soak -- --seconds 600` checks every invariant once a second,
//! that no freeze stalls the other threads, and that memory stays flat.

mod freezer;
mod heap;
mod workload;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{panic, process, thread};

use clap::Parser;

use workload::{Planned, Shared};

/// How much the heap may grow after the first rounds.
const HEAP_SLACK: usize = 1 << 20;
const ROUND: Duration = Duration::from_secs(1);
/// A round that takes this long has hung.
const ROUND_DEADLINE_SECONDS: u64 = 120;

#[derive(Parser)]
#[command(about = "Stresses hytm and checks its invariants")]
struct Options {
    /// How long to run
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// Seeds each thread's choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

fn main() {
    let options = Options::parse();
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !info.payload().is::<Planned>() {
            report(info);
            process::exit(1);
        }
    }));

    let (shared, mut seeds) = (Shared::new(), fastrand::Rng::with_seed(options.seed));
    let (mut threads, mut freezes, mut baseline, mut highest) = (0, 0, 0, 0);
    for round in 0..options.seconds {
        let (started, frozen) =
            hytm_testkit::deadline(ROUND_DEADLINE_SECONDS, || run_round(&shared, &mut seeds));
        (threads, freezes) = (threads + started, freezes + frozen);
        shared.check_at_rest();
        let heap = heap::live_bytes();
        highest = heap.max(highest);
        if round < 3 {
            baseline = highest;
        }
        assert!(
            heap <= baseline + HEAP_SLACK,
            "the heap grew from {baseline} to {heap} bytes"
        );
        if round % 30 == 29 {
            println!("{} s: heap {} KiB", round + 1, heap >> 10);
        }
    }
    println!(
        "{} s with seed {}: every invariant held",
        options.seconds, options.seed
    );
    println!(
        "{threads} threads, {freezes} freezes (none stalled another thread), {}",
        shared.summary()
    );
    println!(
        "heap at rest: {} KiB at first, {} KiB at most",
        baseline >> 10,
        highest >> 10
    );
    println!("{}", hytm::stats());
}

/// Returns the number of threads started and of freezes.
fn run_round(shared: &Shared, seeds: &mut fastrand::Rng) -> (u64, u64) {
    let (end, stop) = (Instant::now() + ROUND, AtomicBool::new(false));
    let is_running = &|| !stop.load(Relaxed);
    thread::scope(|scope| {
        let lane = move |mut seeds: fastrand::Rng| {
            let mut started = 0;
            while is_running() {
                let mut rng = seeds.fork();
                let worker = move || (0..rng.u32(1..3000)).for_each(|_| shared.step(&mut rng));
                thread::scope(|inner| inner.spawn(worker).join().unwrap());
                started += 1;
            }
            started
        };
        let lanes = [(); 3].map(|()| {
            let seeds = seeds.fork();
            scope.spawn(move || lane(seeds))
        });
        let freezes = freezer::freeze_until(end, shared, seeds);
        stop.store(true, Relaxed);
        (
            lanes.into_iter().map(|lane| lane.join().unwrap()).sum(),
            freezes,
        )
    })
}
