//! Runs a workload on several threads for a fixed time.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{array, thread};

use crossbeam_utils::CachePadded;
use fastrand::Rng;
use hdrhistogram::Histogram;
use hytm::{Stats, TVar};

use super::{Setting, Trial};

/// How long threads get to finish the one operation that each has begun when time is up.
const GRACE: Duration = Duration::from_secs(60);

/// Enough variables to fill the pair of cache lines that a processor fetches together, twice over.
type Spacer = [TVar<u64>; 8];

/// The random part of one operation.
#[derive(Clone, Copy, Debug)]
pub struct Choice {
    /// Which object to use.
    pub object: usize,
    /// Whether only to read.
    pub read: bool,
    /// For the workload's own use.
    pub bits: u32,
}

/// What the threads of a run did to the shared objects, for the invariant.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// The wrapping sum of what was put in.
    pub added: u64,
    /// The wrapping sum of what was taken out.
    pub removed: u64,
    /// Operations that saw something impossible.
    pub faults: u64,
}

impl Tally {
    /// Counts `amount` as put in.
    #[inline]
    pub fn add(&mut self, amount: u64) {
        self.added = self.added.wrapping_add(amount);
    }

    /// Counts `amount` as taken out.
    #[inline]
    pub fn remove(&mut self, amount: u64) {
        self.removed = self.removed.wrapping_add(amount);
    }

    /// Counts a fault unless `holds`.
    #[inline]
    pub fn require(&mut self, holds: bool) {
        self.faults += u64::from(!holds);
    }

    /// Checks that nobody saw a fault, and that `left` is what was put in and not taken out.
    pub fn check(self, left: u64) -> Result<(), String> {
        let expected = self.added.wrapping_sub(self.removed);
        match self.faults {
            0 if left == expected => Ok(()),
            0 => Err(format!(
                "the objects hold {left}, but the threads left {expected}"
            )),
            faults => Err(format!("{faults} operations saw an impossible state")),
        }
    }
}

/// What one run measured.
#[derive(Debug)]
pub(super) struct Sample {
    pub operations: Vec<u64>,
    pub elapsed: Duration,
    pub nanoseconds: Histogram<u64>,
    pub stats: Stats,
    pub elided: u64,
    pub elision_aborts: u64,
}

/// One run of one member at one setting.
#[derive(Debug)]
pub struct Runner {
    /// What to run.
    pub setting: Setting,
    duration: Duration,
    time_each: bool,
    sample: RefCell<Option<Sample>>,
    spacers: RefCell<Vec<Spacer>>,
    outcome: Sender<Result<Sample, String>>,
}

/// These flags pass no data, so they need no ordering.
#[derive(Debug, Default)]
struct Signals {
    ready: AtomicUsize,
    go: AtomicBool,
    stop: CachePadded<AtomicBool>,
}

/// One thread of a run.
#[derive(Debug)]
pub struct Worker<'a> {
    /// This thread's number, from 0.
    pub index: usize,
    /// What this thread did.
    pub tally: Tally,
    setting: Setting,
    signals: &'a Signals,
    nanoseconds: Option<Histogram<u64>>,
    operations: u64,
    finished: Instant,
}

impl Worker<'_> {
    /// Waits for the other threads, then repeats `operation` until time is up, at least once.
    ///
    /// This loop is all that is compiled anew for each member.
    #[inline]
    pub fn repeat(&mut self, mut operation: impl FnMut(Choice, &mut Tally)) {
        let (objects, reads) = (self.setting.objects() as u64, self.setting.reads() as u64);
        let mut rng = Rng::with_seed(self.index as u64);
        self.await_start();
        loop {
            let random = rng.u64(..);
            let choice = Choice {
                object: (((random & 0xffff) * objects) >> 16) as usize,
                read: (((random >> 16) & 0xffff) * 100) >> 16 < reads,
                bits: (random >> 32) as u32,
            };
            let start = self.nanoseconds.is_some().then(Instant::now);
            operation(choice, &mut self.tally);
            if let Some(start) = start {
                self.record(start);
            }
            self.operations += 1;
            if self.signals.stop.load(Relaxed) {
                break;
            }
        }
        self.finished = Instant::now();
    }

    /// Leaves this thread out of throughput, latency and fairness, because it only serves others.
    pub fn serve(&mut self, serve: impl FnOnce(&mut Tally)) {
        self.await_start();
        serve(&mut self.tally);
    }

    fn await_start(&self) {
        self.signals.ready.fetch_add(1, Relaxed);
        while !self.signals.go.load(Relaxed) {
            thread::yield_now();
        }
    }

    fn record(&mut self, start: Instant) {
        let nanoseconds = start.elapsed().as_nanos() as u64;
        if let Some(histogram) = &mut self.nanoseconds {
            histogram.saturating_record(nanoseconds);
        }
    }
}

impl Runner {
    /// Runs `trial` on a thread of its own. A hung thread cannot be cancelled, only left behind.
    pub(super) fn sample(
        trial: Trial,
        setting: Setting,
        duration: Duration,
        time_each: bool,
    ) -> Result<Sample, String> {
        let (outcome, reported) = mpsc::channel();
        let conduct = move || {
            let runner = Self {
                setting,
                duration,
                time_each,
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
    ///
    /// Padding does not reach a `TVar`'s cell, which is on the heap, so unused cells are allocated
    /// between one object's and the next's. `make` must therefore not put off making its variables.
    pub fn objects<T>(&self, mut make: impl FnMut() -> T) -> Vec<CachePadded<T>> {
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
        (0..self.setting.objects()).map(spaced).collect()
    }

    /// Runs `body` on each thread and sums their tallies. It must call [`Worker::repeat`] or
    /// [`Worker::serve`] once.
    ///
    /// Never returns if a thread hangs or panics; the comparison ends without it.
    pub fn run(&self, body: &(dyn Fn(&mut Worker) + Sync)) -> Tally {
        let (setting, time_each, signals) = (self.setting, self.time_each, &Signals::default());
        let stats_before = hytm::stats();
        let (start, workers) = thread::scope(|scope| {
            let (running, all_ended) = mpsc::channel::<()>();
            let spawn = |index| {
                let running = running.clone();
                let work = move || {
                    let _running = running;
                    let mut worker = Worker {
                        index,
                        tally: Tally::default(),
                        setting,
                        signals,
                        nanoseconds: time_each.then(new_histogram),
                        operations: 0,
                        finished: Instant::now(),
                    };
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
            operations: Vec::new(),
            elapsed: Duration::ZERO,
            nanoseconds: new_histogram(),
            stats: hytm::stats().since(&stats_before),
            elided: 0,
            elision_aborts: 0,
        };
        for worker in workers {
            tally.add(worker.tally.added);
            tally.remove(worker.tally.removed);
            tally.faults += worker.tally.faults;
            if worker.operations > 0 {
                sample.operations.push(worker.operations);
                sample.elapsed = sample.elapsed.max(worker.finished - start);
            }
            if let Some(histogram) = worker.nanoseconds {
                sample.nanoseconds += histogram;
            }
        }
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

fn new_histogram() -> Histogram<u64> {
    Histogram::new_with_max(GRACE.as_nanos() as u64, 2).expect("the bounds are valid")
}
