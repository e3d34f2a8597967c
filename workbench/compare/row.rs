//! Turns the runs of one member at one setting into a row of figures.

use super::runner::Sample;
use super::{Engine, Hardware, Member, Setting};

pub const RAN_IN_SOFTWARE: &str = "ran in software";
pub const MOSTLY_SOFTWARE: &str = "mostly software";
pub const FAILED: &str = "failed";

/// With fewer of its writing commits in hardware, a row says more about the fallback than about RTM.
const LEAST_HARDWARE_SHARE: f64 = 0.5;

/// What was measured.
#[derive(Clone, Debug)]
pub struct Figures {
    /// Operations per second over all threads: the slowest, median and fastest run.
    pub throughput: [f64; 3],
    /// Nanoseconds per operation: the 50th, 99th and 99.9th percentile, and the longest.
    pub latency: [u64; 4],
    /// The 99th percentile in the best, median and worst latency run.
    pub tail: [f64; 3],
    /// The median over runs of [`jain_index`].
    pub fairness: f64,
    /// The share of transaction attempts that ended in a conflict or a hardware abort.
    pub abort_rate: Option<f64>,
    /// The median over runs of the share of writing operations that committed in hardware, if the
    /// member may use real hardware and wrote anything.
    pub hardware_share: Option<f64>,
}

impl Figures {
    /// Whether the member was free to use hardware, and few of its writing commits did.
    pub fn is_mostly_software(&self) -> bool {
        self.hardware_share
            .is_some_and(|share| share < LEAST_HARDWARE_SHARE)
    }
}

#[derive(Debug)]
pub struct Row<'a> {
    pub member: &'a Member,
    pub setting: Setting,
    /// `None` if the member is not available or failed, in which case `note` says why.
    pub figures: Option<Figures>,
    pub note: String,
}

impl<'a> Row<'a> {
    pub fn blank(member: &'a Member, setting: Setting, note: String) -> Self {
        Self {
            member,
            setting,
            figures: None,
            note,
        }
    }

    /// Latency comes from the `timed` runs, and all else from `samples`.
    pub(super) fn new(
        member: &'a Member,
        setting: Setting,
        hardware: &Hardware,
        timed: &[Sample],
        samples: &[Sample],
    ) -> Self {
        let count = |of: fn(&Sample) -> u64| samples.iter().map(of).sum::<u64>() as f64;
        let (commits, aborts) = match member.engine {
            Engine::None => (0.0, 0.0),
            // A section under the real lock is an attempt that succeeded, like a commit in software.
            Engine::Elision => (count(operations), count(|run| run.elision_aborts)),
            _ => (
                count(|run| run.stats.software_commits + run.stats.hardware_commits),
                count(|run| run.stats.software_conflicts + run.stats.hardware_aborts.total()),
            ),
        };
        let may_use_hardware = *hardware == Hardware::Real
            && !matches!(member.engine, Engine::None | Engine::Software);
        let percent = count(hardware_commits) / commits.max(1.0) * 100.0;
        let note = match member.engine {
            Engine::Elision => format!("{percent:.0}% of sections in hardware"),
            _ if may_use_hardware => format!("{percent:.0}% of commits in hardware"),
            Engine::Adaptive => RAN_IN_SOFTWARE.into(),
            _ => String::new(),
        };

        let latency = |quantile| {
            spread(
                timed
                    .iter()
                    .map(|run| run.nanoseconds.value_at_quantile(quantile) as f64),
            )
        };
        let shares: Vec<_> = samples.iter().filter_map(hardware_share).collect();
        let figures = Figures {
            throughput: spread(samples.iter().map(throughput)),
            latency: [0.5, 0.99, 0.999, 1.0].map(|quantile| latency(quantile)[1] as u64),
            tail: latency(0.99),
            fairness: spread(samples.iter().map(|run| jain_index(&run.operations)))[1],
            abort_rate: (commits > 0.0).then(|| aborts / (aborts + commits)),
            hardware_share: (may_use_hardware && !shares.is_empty()).then(|| spread(shares)[1]),
        };
        Self {
            member,
            setting,
            figures: Some(figures),
            note,
        }
    }

    /// The warning that stands before the note, if few writing commits were in hardware.
    pub fn mark(&self) -> Option<String> {
        let figures = self.figures.as_ref().filter(|it| it.is_mostly_software())?;
        let percent = (figures.hardware_share? * 100.0).floor();
        Some(format!(
            "{MOSTLY_SOFTWARE} ({percent}% of writes in hardware)"
        ))
    }
}

fn operations(sample: &Sample) -> u64 {
    sample.operations.iter().sum()
}

fn hardware_commits(sample: &Sample) -> u64 {
    sample.stats.hardware_commits + sample.elided
}

/// Reads are left out of both sides: they may run in software by design, or in hardware while
/// every write fails there. Commits that are not operations could push the share past one.
fn hardware_share(sample: &Sample) -> Option<f64> {
    let writes = operations(sample) - sample.reads;
    let in_hardware = hardware_commits(sample).saturating_sub(sample.hardware_reads);
    (writes > 0).then(|| in_hardware.min(writes) as f64 / writes as f64)
}

fn throughput(sample: &Sample) -> f64 {
    operations(sample) as f64 / sample.elapsed.as_secs_f64()
}

/// The least, the median and the greatest.
fn spread(values: impl IntoIterator<Item = f64>) -> [f64; 3] {
    let mut values = Vec::from_iter(values);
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
