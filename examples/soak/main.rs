//! A seeded soak test: mixed workloads, thread churn, freezes, panics and idle spells.
//!
//! `cargo run --release --example soak -- --seconds 600` checks every invariant once a second,
//! that no freeze stalls the other threads, and that memory stays flat.

mod activity;
mod executor;
#[cfg(unix)]
mod freezer;
mod heap;
mod idle;
mod procfs;
#[cfg(unix)]
mod signals;
mod victims;
mod watchdog;
mod workload;

/// Without signals there are no freezes, and the victims just work.
#[cfg(not(unix))]
mod freezer {
    use std::time::{Duration, Instant};

    use crate::{victims::Victim, workload::Shared};

    pub fn install() {}

    pub fn freeze(victim: &Victim, span: Duration, on: &Shared, rng: &mut fastrand::Rng) -> u64 {
        let end = Instant::now() + span;
        while Instant::now() < end {
            (victim.work)(on, rng);
        }
        0
    }
}

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{panic, process, thread};

use clap::Parser;
use fastrand::Rng;

use activity::doing;
use victims::VICTIMS;
use workload::{Planned, Shared};

/// How much the heap may grow after the first rounds.
const HEAP_SLACK: usize = 1 << 20;
const ROUND: Duration = Duration::from_secs(1);
/// The second round of each cycle has many idle threads, and the third is an idle spell.
const CYCLE: u64 = 8;
/// Each runs one short-lived thread after another.
const LANES: usize = 3;

#[derive(Parser)]
#[command(about = "Stresses hytm and checks its invariants")]
struct Options {
    /// How long to run, in rounds of about a second
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// Seeds each thread's choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The seconds after which a round has hung, and every thread is reported
    #[arg(long, default_value_t = 120, value_parser = clap::value_parser!(u64).range(1..))]
    deadline: u64,
}

#[derive(Default)]
struct Totals {
    threads: u64,
    freezes: [u64; VICTIMS.len()],
    /// Victims take turns across rounds, so that a slow one does not crowd out the rest.
    victims_run: usize,
    idle_spells: u64,
    slowest_drop: Duration,
}

fn main() {
    let Options {
        seconds,
        seed,
        deadline,
    } = Options::parse();
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !info.payload().is::<Planned>() {
            report(info);
            eprintln!("the soak with seed {seed} failed");
            process::exit(1);
        }
    }));
    freezer::install();
    activity::list_this_thread("main");

    let (shared, mut seeds) = (Shared::new(), Rng::with_seed(seed));
    let (mut totals, mut baseline, mut highest) = (Totals::default(), 0, 0);
    for round in 1..=seconds {
        // Each round's choices are the same however long the earlier ones ran.
        let rng = &mut seeds.fork();
        watchdog::watch(format!("round {round} with seed {seed}"), deadline, || {
            match round % CYCLE {
                2 => idle::among_idle_threads(|| run_busy_round(&shared, rng, &mut totals)),
                3 => {
                    totals.slowest_drop = idle::spell(rng).max(totals.slowest_drop);
                    totals.idle_spells += 1;
                }
                _ => run_busy_round(&shared, rng, &mut totals),
            }
            shared.check_at_rest();
        });
        let heap = heap::live_bytes();
        highest = heap.max(highest);
        if round <= 4 {
            baseline = highest;
        }
        assert!(
            heap <= baseline + HEAP_SLACK,
            "the heap grew from {baseline} to {heap} bytes"
        );
        if round % 30 == 0 {
            println!("{round} s: heap {} KiB", heap >> 10);
        }
    }
    println!("{seconds} s with seed {seed}: every invariant held");
    totals.print(&shared);
    println!(
        "heap at rest: {} KiB at first, {} KiB at most",
        baseline >> 10,
        highest >> 10
    );
    println!("{}", hytm::stats());
}

impl Totals {
    fn print(&self, shared: &Shared) {
        println!(
            "{} threads, {} freezes (none stalled another thread), {}",
            self.threads,
            self.freezes.iter().sum::<u64>(),
            shared.summary()
        );
        let by_victim: Vec<_> = (VICTIMS.iter().zip(self.freezes))
            .map(|(victim, freezes)| format!("{freezes} {}", victim.name))
            .collect();
        println!("freezes by victim: {}", by_victim.join(", "));
        println!(
            "{} idle spells, in which a replaced value lasted {} ms at most",
            self.idle_spells,
            self.slowest_drop.as_millis()
        );
    }
}

fn run_busy_round(shared: &Shared, rng: &mut Rng, totals: &mut Totals) {
    let stop = &AtomicBool::new(false);
    thread::scope(|scope| {
        let lanes = [(); LANES].map(|()| {
            let seeds = rng.fork();
            activity::spawn(scope, "lane", move || run_lane(shared, seeds, stop))
        });
        shared.chorus.with_followers(|| {
            let end = Instant::now() + ROUND;
            while Instant::now() < end {
                let turn = totals.victims_run % VICTIMS.len();
                let span = ROUND / VICTIMS.len() as u32;
                totals.freezes[turn] += freezer::freeze(&VICTIMS[turn], span, shared, rng);
                totals.victims_run += 1;
            }
        });
        doing(&"joining the lanes");
        stop.store(true, Relaxed);
        totals.threads += lanes.map(|lane| lane.join().unwrap()).iter().sum::<u64>();
    });
}

/// Returns the number of threads that it started.
fn run_lane(shared: &Shared, mut seeds: Rng, stop: &AtomicBool) -> u64 {
    let mut started = 0;
    while !stop.load(Relaxed) {
        doing(&"running a worker");
        let mut rng = seeds.fork();
        let worker = move || {
            let steps = (0..rng.u32(1..3000)).take_while(|_| !stop.load(Relaxed));
            steps.for_each(|_| shared.step(&mut rng));
        };
        thread::scope(|scope| activity::spawn(scope, "worker", worker).join().unwrap());
        started += 1;
    }
    started
}
