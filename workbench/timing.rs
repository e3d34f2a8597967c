//! Timing work that is spread over threads.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

/// The time from the first start to the last end of `work(0)` to `work(threads - 1)`.
///
/// Each thread reads the clock itself, after a barrier, which leaves out spawning and joining.
/// They are pinned to the cores in turn, since in so short a run the scheduler may leave two on one.
pub fn time(threads: u64, work: impl Fn(u64) + Sync) -> Duration {
    let barrier = Barrier::new(threads as usize);
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let timed = |thread: u64| {
        if !cores.is_empty() {
            core_affinity::set_for_current(cores[thread as usize % cores.len()]);
        }
        barrier.wait();
        let start = Instant::now();
        work(thread);
        (start, Instant::now())
    };
    let (starts, ends): (Vec<_>, Vec<_>) = thread::scope(|scope| {
        let spawn = |thread| scope.spawn(move || timed(thread));
        let running: Vec<_> = (0..threads).map(spawn).collect();
        running.into_iter().map(|it| it.join().unwrap()).unzip()
    });
    *ends.iter().max().unwrap() - *starts.iter().min().unwrap()
}

/// Thread number `thread`'s part of `total` operations.
pub fn share(total: u64, threads: u64, thread: u64) -> u64 {
    (total + thread) / threads
}

/// Times `total` calls of `operation`, each with a random number source.
pub fn time_random(
    threads: u64,
    total: u64,
    operation: impl Fn(&mut fastrand::Rng) + Sync,
) -> Duration {
    // Replaying one seed would find each insertion and removal done already.
    let seed = fastrand::u64(..);
    time(threads, |thread| {
        let mut random = fastrand::Rng::with_seed(seed ^ thread);
        for _ in 0..share(total, threads, thread) {
            operation(&mut random);
        }
    })
}
