//! One thread of a run.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use crossbeam_utils::CachePadded;
use fastrand::Rng;

use super::stopwatch::{Pace, Stopwatch};
use super::{Setting, Tally};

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

/// These flags pass no data, so they need no ordering.
#[derive(Debug, Default)]
pub(super) struct Signals {
    pub ready: AtomicUsize,
    pub go: AtomicBool,
    pub stop: CachePadded<AtomicBool>,
}

/// One thread of a run. If it counts no operation, it is left out of throughput, latency and fairness.
#[derive(Debug)]
pub struct Worker<'a> {
    /// This thread's number, from 0.
    pub index: usize,
    /// What this thread did.
    pub tally: Tally,
    pub(super) stopwatch: Option<Stopwatch>,
    pub(super) operations: u64,
    pub(super) reads: u64,
    pub(super) finished: Instant,
    setting: Setting,
    signals: &'a Signals,
}

impl<'a> Worker<'a> {
    pub(super) fn new(
        index: usize,
        setting: Setting,
        signals: &'a Signals,
        timed: Option<Pace>,
    ) -> Self {
        Self {
            index,
            tally: Tally::default(),
            stopwatch: timed.map(Stopwatch::new),
            operations: 0,
            reads: 0,
            finished: Instant::now(),
            setting,
            signals,
        }
    }

    /// Waits for the other threads, then repeats `operation` until time is up, at least once.
    ///
    /// This loop is all that is compiled anew for each member.
    #[inline]
    pub fn repeat(&mut self, mut operation: impl FnMut(Choice, &mut Tally)) {
        let (objects, reads) = (self.setting.objects() as u64, self.setting.reads() as u64);
        let mut rng = Rng::with_seed(self.index as u64);
        self.work(|worker| {
            loop {
                let random = rng.u64(..);
                let choice = Choice {
                    object: (((random & 0xffff) * objects) >> 16) as usize,
                    read: (((random >> 16) & 0xffff) * 100) >> 16 < reads,
                    bits: (random >> 32) as u32,
                };
                worker.operate(|tally| operation(choice, tally));
                worker.reads += u64::from(choice.read);
                if worker.is_time_up() {
                    break;
                }
            }
        });
    }

    /// Waits for the other threads, then runs `serve`, which counts as no operation.
    pub fn serve(&mut self, serve: impl FnOnce(&mut Tally)) {
        self.work(|worker| serve(&mut worker.tally));
    }

    /// Waits for the other threads, then runs a loop of the workload's own, which is made of
    /// [`operate`](Self::operate) and [`is_time_up`](Self::is_time_up).
    #[inline]
    pub fn work(&mut self, body: impl FnOnce(&mut Self)) {
        self.signals.ready.fetch_add(1, Relaxed);
        while !self.signals.go.load(Relaxed) {
            thread::yield_now();
        }
        body(self);
        self.finished = Instant::now();
    }

    /// Counts `operation`, and times it if this is a latency run.
    #[inline]
    pub fn operate(&mut self, operation: impl FnOnce(&mut Tally)) {
        let start = self.stopwatch.as_mut().map(Stopwatch::start);
        operation(&mut self.tally);
        if let (Some(start), Some(stopwatch)) = (start, &mut self.stopwatch) {
            stopwatch.stop(start);
        }
        self.operations += 1;
    }

    /// Whether to stop.
    #[inline]
    pub fn is_time_up(&self) -> bool {
        self.signals.stop.load(Relaxed)
    }
}
