//! Times each operation of one thread.

use std::thread;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::runner::GRACE;

/// When the operations of a timed run begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Each as the last one ends. A long wait is then one sample among many short ones.
    BackToBack,
    /// On a schedule, like requests from outside. One that begins late is timed from when it was
    /// due, so a long wait counts against every operation that it holds up.
    Every(Duration),
}

#[derive(Debug)]
pub struct Stopwatch {
    pub nanoseconds: Histogram<u64>,
    pace: Pace,
    last_start: Option<Instant>,
}

impl Stopwatch {
    pub fn new(pace: Pace) -> Self {
        Self {
            nanoseconds: new_histogram(),
            pace,
            last_start: None,
        }
    }

    /// Waits until the next operation is due, and returns the time to measure it from.
    pub fn start(&mut self) -> Instant {
        let mut now = Instant::now();
        if let (Pace::Every(interval), Some(last)) = (self.pace, self.last_start) {
            let due = last + interval;
            if due <= now {
                return *self.last_start.insert(due);
            }
            // Oversleeping here is not the member's doing, so the schedule slips with it.
            while now < due {
                thread::yield_now();
                now = Instant::now();
            }
        }
        *self.last_start.insert(now)
    }

    pub fn stop(&mut self, start: Instant) {
        self.nanoseconds
            .saturating_record(start.elapsed().as_nanos() as u64);
    }
}

pub fn new_histogram() -> Histogram<u64> {
    Histogram::new_with_max(GRACE.as_nanos() as u64, 2).expect("the bounds are valid")
}
