//! Runs a workload on several threads for a fixed time.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{array, thread};

use crossbeam_utils::CachePadded;
use hdrhistogram::Histogram;
use hytm::{Stats, TVar};

use super::stopwatch::{Pace, new_histogram};
use super::worker::Signals;
use super::{Setting, Tally, Trial, Worker};

/// How long threads get to finish the one operation that each has begun when time is up.
pub const GRACE: Duration = Duration::from_secs(60);

/// Enough variables to fill the pair of cache lines that a processor fetches together, twice over.
type Spacer = [TVar<u64>; 8];

/// What one run measured.
#[derive(Debug)]
pub(super) struct Sample {
    pub operations: Vec<u64>,
    /// How many of the operations only read.
    pub reads: u64,
    pub hardware_reads: u64,
    pub elapsed: Duration,
    pub nanoseconds: Histogram<u64>,
    pub stats: Stats,
    pub elided: u64,
    pub elision_aborts: u64,
}

impl Default for Sample {
    fn default() -> Self {
        Self {
            operations: Vec::new(),
            reads: 0,
            hardware_reads: 0,
            elapsed: Duration::ZERO,
            nanoseconds: new_histogram(),
            stats: Stats::default(),
            elided: 0,
            elision_aborts: 0,
        }
    }
}

/// One run of one member at one setting.
#[derive(Debug)]
pub struct Runner {
    /// What to run.
    pub setting: Setting,
    duration: Duration,
    timed: Option<Pace>,
    sample: RefCell<Option<Sample>>,
    spacers: RefCell<Vec<Spacer>>,
    outcome: Sender<Result<Sample, String>>,
}

impl Runner {
    /// Runs `trial` on a thread of its own. A hung thread cannot be cancelled, only left behind.
    pub(super) fn sample(
        trial: Trial,
        setting: Setting,
        duration: Duration,
        timed: Option<Pace>,
    ) -> Result<Sample, String> {
        let (outcome, reported) = mpsc::channel();
        let conduct = move || {
            let runner = Self {
                setting,
                duration,
                timed,
                sample: RefCell::default(),
                spacers: RefCell::default(),
                outcome,
            };
            let verdict = trial(&runner).map_err(|fault| format!("invariant broken: {fault}"));
            drop(runner.spacers);
            // One run's garbage must not be freed at the next one's expense.
            hytm::flush();
            let sample = || runner.sample.into_inner().expect("a trial calls `run`");
            let _ = runner.outcome.send(verdict.map(|()| sample()));
        };
        let conductor = thread::Builder::new()
            .spawn(conduct)
            .map_err(|error| format!("cannot start a thread: {error}"))?;
        let sample = reported.recv().map_err(|_| "the trial panicked")??;
        let _ = conductor.join();
        Ok(sample)
    }

    /// One value from `make` for each object, on cache lines of its own.
    pub fn objects<T>(&self, make: impl FnMut() -> T) -> Vec<CachePadded<T>> {
        self.spaced(self.setting.objects(), make)
    }

    /// `count` values from `make`, each on cache lines of its own.
    ///
    /// Padding does not reach a `TVar`'s cell, which is on the heap, so unused cells are allocated
    /// between one value's and the next's. `make` must therefore not put off making its variables.
    pub fn spaced<T>(&self, count: usize, mut make: impl FnMut() -> T) -> Vec<CachePadded<T>> {
        let space = || {
            let spacer = array::from_fn(|_| TVar::new(0));
            self.spacers.borrow_mut().push(spacer);
        };
        space();
        let spaced = |_| {
            let object = CachePadded::new(make());
            space();
            object
        };
        (0..count).map(spaced).collect()
    }

    /// Runs `body` on each thread and sums their tallies. It must call [`Worker::repeat`],
    /// [`Worker::serve`] or [`Worker::work`] once.
    ///
    /// Never returns if a thread hangs or panics; the comparison ends without it.
    pub fn run(&self, body: &(dyn Fn(&mut Worker) + Sync)) -> Tally {
        let (setting, timed, signals) = (self.setting, self.timed, &Signals::default());
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        let stats_before = hytm::stats();
        let (start, workers) = thread::scope(|scope| {
            let (running, all_ended) = mpsc::channel::<()>();
            let spawn = |index| {
                let running = running.clone();
                let core = cores.iter().copied().cycle().nth(index);
                let work = move || {
                    let _running = running;
                    // Left alone, new threads can share one core for a whole run, and never contend.
                    if let Some(core) = core {
                        core_affinity::set_for_current(core);
                    }
                    let mut worker = Worker::new(index, setting, signals, timed);
                    body(&mut worker);
                    worker
                };
                let thread = thread::Builder::new().spawn_scoped(scope, work);
                thread.unwrap_or_else(|error| {
                    self.give_up(&format!("cannot start a thread: {error}"))
                })
            };
            let threads: Vec<_> = (0..setting.threads()).map(spawn).collect();
            drop(running);
            while signals.ready.load(Relaxed) < threads.len()
                && !threads.iter().any(|thread| thread.is_finished())
            {
                thread::yield_now();
            }
            let start = Instant::now();
            signals.go.store(true, Relaxed);
            thread::sleep(self.duration);
            signals.stop.store(true, Relaxed);
            if all_ended.recv_timeout(GRACE) == Err(RecvTimeoutError::Timeout) {
                self.give_up(&format!("an operation did not end within {GRACE:?}"));
            }
            let join = |thread: thread::ScopedJoinHandle<'_, _>| {
                thread
                    .join()
                    .unwrap_or_else(|_| self.give_up("a thread panicked"))
            };
            (
                start,
                threads.into_iter().map(join).collect::<Vec<Worker>>(),
            )
        });

        let mut tally = Tally::default();
        let mut sample = Sample {
            stats: hytm::stats().since(&stats_before),
            ..Sample::default()
        };
        for worker in workers {
            tally.merge(worker.tally);
            sample.reads += worker.reads;
            if worker.operations > 0 {
                sample.operations.push(worker.operations);
                sample.elapsed = sample.elapsed.max(worker.finished - start);
            }
            if let Some(stopwatch) = worker.stopwatch {
                sample.nanoseconds += stopwatch.nanoseconds;
            }
        }
        sample.hardware_reads = tally.hardware_reads;
        self.sample.replace(Some(sample));
        tally
    }

    /// Reports, after [`run`](Self::run), what hytm's statistics do not see: how many operations
    /// committed in hardware, and how many attempts aborted there.
    pub fn count_elision(&self, commits: u64, aborts: u64) {
        let mut sample = self.sample.borrow_mut();
        let sample = sample.as_mut().expect("`run` comes first");
        sample.elided += commits;
        sample.elision_aborts += aborts;
    }

    /// Sleeps for good, because the other threads may still be using what this one lent them.
    fn give_up(&self, cause: &str) -> ! {
        let _ = self.outcome.send(Err(cause.to_owned()));
        loop {
            thread::park();
        }
    }
}
