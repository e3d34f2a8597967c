//! Elapsed and CPU time of contestants that take turns.

use std::time::{Duration, Instant};

pub const ROUNDS: usize = 7;

/// Long enough for waiters that have started to be asleep.
pub const SETTLING: Duration = Duration::from_millis(20);

/// Seconds elapsed, and seconds of CPU in all threads.
pub type Times = [f64; 2];

/// Sets up its waiters, and times so many signals.
pub type Timer = fn(u64) -> Times;

pub struct Stopwatch(Instant, f64);

impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now(), cpu_seconds())
    }

    pub fn stop(self) -> Times {
        [self.0.elapsed().as_secs_f64(), cpu_seconds() - self.1]
    }
}

#[cfg(unix)]
fn cpu_seconds() -> f64 {
    let mut time = std::mem::MaybeUninit::uninit();
    // SAFETY: the call fills in `time` if it returns zero.
    let time = unsafe {
        let status = libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, time.as_mut_ptr());
        assert_eq!(status, 0, "the process's CPU clock cannot be read");
        time.assume_init()
    };
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

#[cfg(not(unix))]
fn cpu_seconds() -> f64 {
    f64::NAN
}

pub struct Row {
    pub name: String,
    pub signals: u64,
    /// Ours comes first.
    pub contestants: Vec<(&'static str, Timer)>,
}

impl Row {
    pub fn report(self) {
        let timers = || self.contestants.iter().map(|(_, timer)| timer);
        let rounds: [Vec<Times>; ROUNDS] =
            std::array::from_fn(|_| timers().map(|timer| timer(self.signals)).collect());
        let median = |figure: &dyn Fn(&[Times]) -> f64| {
            let mut figures = rounds.each_ref().map(|round| figure(round));
            figures.sort_by(f64::total_cmp);
            figures[ROUNDS / 2]
        };
        for (at, (name, _)) in self.contestants.iter().enumerate() {
            let cells = [0, 1].map(|clock| {
                let micros = median(&|round| round[at][clock]) * 1e6 / self.signals as f64;
                match at {
                    0 => format!("{micros:>11.2}{:7}", ""),
                    _ => {
                        let ratio = median(&|round| round[0][clock] / round[at][clock]);
                        format!("{micros:>11.2}{:>7}", format!("({ratio:.2})"))
                    }
                }
            });
            let row = if at == 0 { &self.name } else { "" };
            println!("{row:36}{name:28}{}", cells.concat());
        }
    }
}
