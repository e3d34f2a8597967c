//! Turns several runs of one member at one setting into a row of figures.

use std::fmt;
use std::time::Duration;

use hytm::Policy;

use super::runner::Sample;
use super::{Engine, Hardware, Member, Runner, Setting};

const HARDWARE_TRIES: u32 = 3;

pub const RAN_IN_SOFTWARE: &str = "ran in software";
pub const FAILED: &str = "failed";

/// How long one measurement takes.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub runs: u32,
    pub run_time: Duration,
}

impl Timing {
    pub fn per_measurement(self) -> Duration {
        self.run_time * (self.runs + 1)
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { runs, run_time } = self;
        write!(
            f,
            "Each row is the median of {runs} runs of {run_time:?}; latency comes from one more."
        )
    }
}

/// What was measured.
#[derive(Clone, Debug)]
pub struct Figures {
    /// Operations per second over all threads: the slowest, median and fastest run.
    pub throughput: [f64; 3],
    /// Nanoseconds per operation: the 50th, 99th and 99.9th percentile, and the longest.
    pub latency: [u64; 4],
    /// The median over runs of [`jain_index`].
    pub fairness: f64,
    /// The share of transaction attempts that ended in a conflict or a hardware abort.
    pub abort_rate: Option<f64>,
}

#[derive(Debug)]
pub struct Row<'a> {
    pub member: &'a Member,
    pub setting: Setting,
    /// `None` if the member is not available or failed, in which case `note` says why.
    pub figures: Option<Figures>,
    pub note: String,
}

pub fn measure<'a>(
    member: &'a Member,
    setting: Setting,
    timing: Timing,
    hardware: &Hardware,
) -> Result<Row<'a>, String> {
    let run = |time_each| Runner::sample(member.trial, setting, timing.run_time, time_each);
    let row = |figures, note| {
        Ok(Row {
            member,
            setting,
            figures,
            note,
        })
    };

    hytm::set_policy(match (member.engine, hardware) {
        (Engine::HardwareFirst, _) => Policy::hardware_first(HARDWARE_TRIES),
        (Engine::Adaptive, Hardware::Real | Hardware::Missing(_)) => Policy::adaptive(),
        _ => Policy::software_only(),
    });
    match (member.engine, hardware) {
        (Engine::HardwareFirst | Engine::Elision, Hardware::Missing(reason)) => {
            return row(None, format!("not available: {reason}"));
        }
        (Engine::HardwareFirst | Engine::Elision, Hardware::Emulated) => {
            run(false)?;
            return row(
                None,
                "not available: RTM is emulated, so only the invariant was checked".into(),
            );
        }
        _ => {}
    }

    // The latency run goes first, and so warms up the others.
    let nanoseconds = run(true)?.nanoseconds;
    let samples = (0..timing.runs)
        .map(|_| run(false))
        .collect::<Result<Vec<_>, _>>()?;
    let count = |of: fn(&Sample) -> u64| samples.iter().map(of).sum::<u64>() as f64;
    let (commits, aborts) = match member.engine {
        Engine::None => (0.0, 0.0),
        // A section under the real lock is an attempt that succeeded, like a commit in software.
        Engine::Elision => (
            count(|run| run.operations.iter().sum()),
            count(|run| run.elision_aborts),
        ),
        _ => (
            count(|run| run.stats.software_commits + run.stats.hardware_commits),
            count(|run| run.stats.software_conflicts + run.stats.hardware_aborts.total()),
        ),
    };
    let figures = Figures {
        throughput: spread(samples.iter().map(throughput).collect()),
        latency: [0.5, 0.99, 0.999, 1.0].map(|quantile| nanoseconds.value_at_quantile(quantile)),
        fairness: spread(
            samples
                .iter()
                .map(|sample| jain_index(&sample.operations))
                .collect(),
        )[1],
        abort_rate: (commits > 0.0).then(|| aborts / (aborts + commits)),
    };
    let note = match (member.engine, hardware) {
        (Engine::HardwareFirst | Engine::Adaptive, Hardware::Real) => {
            let share = count(|run| run.stats.hardware_commits) / commits.max(1.0);
            format!("{:.0}% of commits in hardware", share * 100.0)
        }
        (Engine::Elision, _) => {
            let share = count(|run| run.elided) / commits;
            format!("{:.0}% of sections in hardware", share * 100.0)
        }
        (Engine::Adaptive, _) => RAN_IN_SOFTWARE.into(),
        _ => String::new(),
    };
    row(Some(figures), note)
}

fn throughput(sample: &Sample) -> f64 {
    sample.operations.iter().sum::<u64>() as f64 / sample.elapsed.as_secs_f64()
}

/// The least, the median and the greatest.
fn spread(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [
        values[0],
        (values[last / 2] + values[last.div_ceil(2)]) / 2.0,
        values[last],
    ]
}

/// Jain's fairness index: 1 when all threads did the same, and 1/n when one of n did everything.
pub fn jain_index(operations: &[u64]) -> f64 {
    let counts = || operations.iter().map(|&count| count as f64);
    let squares: f64 = counts().map(|count| count * count).sum();
    counts().sum::<f64>().powi(2) / (operations.len() as f64 * squares)
}
