//! Ratios that survive a noisy machine: the contestants take turns, so that drift hits them alike.

use std::env;
use std::time::Duration;

/// Each figure is a median over this many rounds.
pub const ROUNDS: usize = 21;
/// Several scheduler slices, so that threads beyond the core count really interleave.
const SAMPLE: Duration = Duration::from_millis(50);

/// Nanoseconds per operation, by round and then by contestant.
pub struct Rounds(Vec<Vec<f64>>);

impl Rounds {
    /// `time(contestant, count)` runs `count` operations and says how long they took.
    pub fn measure(contestants: usize, time: impl Fn(usize, u64) -> Duration) -> Self {
        let counts: Vec<u64> = (0..contestants)
            .map(|at| calibrate(|count| time(at, count)))
            .collect();
        let sample = |(at, &count): (usize, &u64)| time(at, count).as_nanos() as f64 / count as f64;
        Self(
            (0..ROUNDS)
                .map(|_| counts.iter().enumerate().map(sample).collect())
                .collect(),
        )
    }

    /// One contestant's nanoseconds per operation.
    pub fn nanoseconds(&self, contestant: usize) -> f64 {
        self.median(|round| round[contestant])
    }

    /// One contestant's time over another's in the same round.
    pub fn ratio(&self, over: usize, under: usize) -> f64 {
        self.median(|round| round[over] / round[under])
    }

    fn median(&self, figure: impl Fn(&[f64]) -> f64) -> f64 {
        let mut figures: Vec<f64> = self.0.iter().map(|round| figure(round)).collect();
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    }
}

/// About how many operations fill a sample.
fn calibrate(time: impl Fn(u64) -> Duration) -> u64 {
    let mut count: u64 = 1000;
    loop {
        let elapsed = time(count);
        if elapsed > SAMPLE / 3 {
            return ((count as f64 * SAMPLE.div_duration_f64(elapsed)) as u64).max(1000);
        }
        count *= 2;
    }
}

/// For a table beside criterion's groups: the filter on its rows, if the command line is empty or
/// names it as `table` or `table/ROWS`.
pub fn requested(table: &str) -> Option<String> {
    let words: Vec<String> = env::args().skip(1).collect();
    // Without this flag, `cargo test` is only checking that the benchmark starts.
    let filters: Vec<&String> = words.iter().filter(|word| *word != "--bench").collect();
    match filters.as_slice() {
        _ if filters.len() == words.len() => None,
        [] => Some(String::new()),
        [filter] => Some(
            filter
                .strip_prefix(table)?
                .trim_start_matches('/')
                .to_owned(),
        ),
        _ => None,
    }
}
