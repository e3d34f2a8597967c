//! The command line, and the members and settings that it selects.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;

use super::measure::Timing;
use super::{Axis, MAX_SPAN, Member, Setting};

const MAX_THREADS: usize = 256;
const MAX_SETTINGS: usize = 500;

/// Compares transactions with locks and non-blocking structures on this machine.
///
/// By default it varies threads, contention, reads, length and span one at a time. If any of those
/// is set, it runs every combination of the values given.
#[derive(Debug, Parser)]
#[command(name = "compare", bin_name = "cargo bench --bench compare --")]
pub struct Options {
    /// Run only the families or members whose name contains one of these
    filter: Vec<String>,
    /// Run only the families whose name contains one of these
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    family: Vec<String>,
    /// Threads, from 1 to 256 [default: from 1 to four times the cores]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = within(1..=MAX_THREADS))]
    threads: Vec<usize>,
    /// Objects that the threads share, from 1 to 1024, or high (1), medium (8) or low (64)
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = objects)]
    contention: Vec<usize>,
    /// Percentage of operations that only read
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = within(0..=100))]
    reads: Vec<usize>,
    /// Words in the critical section, from 1 to 1024. A set has 16 times as many keys
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = within(1..=1024))]
    length: Vec<usize>,
    /// Objects in one operation, from 2 to 16, for the families that use several at once
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = within(2..=MAX_SPAN))]
    span: Vec<usize>,
    /// Use fewer settings and shorter runs
    #[arg(long)]
    quick: bool,
    /// Milliseconds per run, from 1 to 10000 [default: 50, or 10 with --quick]
    #[arg(long, value_name = "N", value_parser = within(1..=10_000))]
    millis: Option<usize>,
    /// Runs per measurement, from 1 to 100 [default: 5, or 3 with --quick]
    #[arg(long, value_name = "N", value_parser = within(1..=100))]
    runs: Option<usize>,
    /// Write one row per measurement to FILE
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<PathBuf>,
    /// Write the page of plots to FILE [default: compare.html in the target directory]
    #[arg(long, value_name = "FILE")]
    pub(super) html: Option<PathBuf>,
    /// Draw the first family's throughput, or latency if it is judged by that, to FILE
    #[arg(long, value_name = "FILE")]
    pub(super) svg: Option<PathBuf>,
    /// List the members and measure nothing
    #[arg(long)]
    pub(super) list: bool,
    /// Cargo passes this to every benchmark.
    #[arg(long = "bench", hide = true, overrides_with = "_bench")]
    _bench: bool,
}

fn within(range: RangeInclusive<usize>) -> impl Fn(&str) -> Result<usize, String> + Clone {
    move |text| {
        let number = text
            .trim()
            .parse()
            .ok()
            .filter(|number| range.contains(number));
        number.ok_or_else(|| {
            format!(
                "expected a number from {} to {}",
                range.start(),
                range.end()
            )
        })
    }
}

fn objects(text: &str) -> Result<usize, String> {
    match text.trim().to_lowercase().as_str() {
        "high" => Ok(1),
        "medium" => Ok(8),
        "low" => Ok(64),
        _ => {
            within(1..=1024)(text).map_err(|expected| format!("{expected}, or high, medium or low"))
        }
    }
}

impl Options {
    pub(super) fn timing(&self) -> Timing {
        let (runs, millis) = if self.quick { (3, 10) } else { (5, 50) };
        Timing {
            runs: self.runs.unwrap_or(runs) as u32,
            run_time: Duration::from_millis(self.millis.unwrap_or(millis) as u64),
        }
    }

    pub(super) fn select<'a>(&self, members: &'a [Member]) -> Result<Vec<&'a Member>, String> {
        type Matcher = fn(&Member, &str) -> bool;
        let in_family: Matcher = |member, word| contains(member.family, word);
        let in_either: Matcher =
            |member, word| contains(member.family, word) || contains(member.name, word);

        let mut selected: Vec<_> = members.iter().collect();
        for (words, matches) in [(&self.family, in_family), (&self.filter, in_either)] {
            if let Some(word) = words
                .iter()
                .find(|word| !selected.iter().any(|member| matches(member, word)))
            {
                let mut families: Vec<_> = selected.iter().map(|member| member.family).collect();
                families.dedup();
                let families = families.join(", ");
                return Err(format!(
                    "nothing matches `{word}` among: {families}. --list shows the members"
                ));
            }
            selected.retain(|member| {
                words.is_empty() || words.iter().any(|word| matches(member, word))
            });
        }
        Ok(selected)
    }

    /// The settings for the family of `member`.
    pub(super) fn settings(&self, cores: usize, member: &Member) -> Result<Vec<Setting>, String> {
        let busy = cores.clamp(2, MAX_THREADS);
        let mut baseline = Setting::new([busy, 1, 50, 4, 4]);
        let mut sweeps = if self.quick {
            [
                vec![1, busy, 2 * busy],
                vec![64],
                vec![90],
                vec![64],
                vec![16],
            ]
        } else {
            [
                vec![1, 2, busy / 2, busy, 2 * busy, 4 * busy],
                vec![8, 64],
                vec![0, 90, 100],
                vec![1, 64],
                vec![2, 8, 16],
            ]
        };
        for &(axis, values) in &member.defaults {
            let skipped = if self.quick { values.len() - 1 } else { 1 };
            baseline = baseline.with(axis, Some(values[0]));
            sweeps[axis as usize] = values[skipped..].to_vec();
        }
        let thread_sweep = &mut sweeps[Axis::Threads as usize];
        thread_sweep
            .iter_mut()
            .for_each(|count| *count = MAX_THREADS.min(*count));
        thread_sweep.sort_unstable();

        let given = [
            &self.threads,
            &self.contention,
            &self.reads,
            &self.length,
            &self.span,
        ];
        if given.iter().all(|values| values.is_empty()) {
            let one_at_a_time = Axis::ALL
                .into_iter()
                .zip(&sweeps)
                .flat_map(|(axis, values)| along(baseline, axis, values));
            return Ok(one_at_a_time.collect());
        }
        let mut settings = vec![baseline];
        for (axis, values) in Axis::ALL.into_iter().zip(given).rev() {
            let values = match axis {
                _ if !values.is_empty() => values,
                Axis::Threads => &sweeps[axis as usize],
                _ => continue,
            };
            if settings.len() * values.len() > MAX_SETTINGS {
                return Err(format!(
                    "the flags combine to more than the limit of {MAX_SETTINGS} settings"
                ));
            }
            settings = settings
                .into_iter()
                .flat_map(|setting| along(setting, axis, values))
                .collect();
        }
        Ok(settings)
    }
}

fn along(setting: Setting, axis: Axis, values: &[usize]) -> impl Iterator<Item = Setting> {
    values
        .iter()
        .map(move |&value| setting.with(axis, Some(value)))
}

/// Ignores case and punctuation, so that `spin-locks` finds "Spin locks".
fn contains(name: &str, word: &str) -> bool {
    let letters = |text: &str| {
        text.to_lowercase()
            .replace(|c: char| !c.is_alphanumeric(), "")
    };
    letters(name).contains(&letters(word))
}
