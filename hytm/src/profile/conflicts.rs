//! The report of what each call site has lost, and to which variables.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::time::Duration;

use hytm_stm::dispatch::profile::{self as records, Blame, Ending, Name, Tally};

use super::Variable;
use super::table::{Escaped, Table, Time};

/// The table shows this many variables under each call site.
const CULPRITS_SHOWN: usize = 5;

/// What transactions have lost, and where. `Display` gives a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Every call site that has finished an attempt, with the most time lost first.
    pub sites: Vec<Site>,
    /// The culprits of all sites together, with the most time lost first.
    pub culprits: Vec<Culprit>,
    /// False if records are missing, because threads were stopped in the middle of making some.
    pub is_complete: bool,
}

/// The transactions that one place in the source has run, on all threads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Site {
    /// The call of [`atomically`](crate::atomically) or one of its relatives.
    pub location: &'static Location<'static>,
    /// Transactions that committed.
    pub commits: Commits,
    /// Transactions that ended in [`abort`](crate::abort).
    pub aborts: u64,
    /// Runs of the closure. One that panicked is left out, and one that was lost counts once the
    /// wait after it is over.
    pub attempts: u64,
    /// Software attempts lost to another transaction. Unlike [`stats`](crate::stats), it includes
    /// those of [`read_only`](crate::read_only) that met a recent write and ran again with a log.
    pub conflicts: u64,
    /// Software attempts that asked to run again, as [`retry`](crate::retry) does.
    pub retries: u64,
    /// Hardware transactions that were undone. The processor does not say over which variable.
    pub hardware_aborts: u64,
    /// From the start of each attempt that a conflict or a hardware abort ended, to the start of
    /// the next. It is time on the clock, summed over threads.
    pub time_lost: Duration,
    /// The part of `time_lost` spent waiting for a transaction with priority, or, in a task, for a
    /// very large commit.
    pub time_blocked: Duration,
    /// Finished sleeps in `retry`, which are no part of `time_lost`.
    pub time_asleep: Duration,
    /// The variables that its conflicts were over, with the most time lost first.
    pub culprits: Vec<Culprit>,
}

/// Commits by the way that they went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commits {
    /// All in software.
    pub software: u64,
    /// The closure in software, and the commit in hardware.
    pub commit_only_hardware: u64,
    /// All in hardware.
    pub whole_hardware: u64,
}

impl Commits {
    /// The sum over all ways.
    #[must_use]
    pub fn total(&self) -> u64 {
        self.software + self.commit_only_hardware + self.whole_hardware
    }
}

/// A variable that attempts were lost over.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Culprit {
    /// It stands for all that share its place and label. If it has a number, that one alone had a
    /// part in more than half of these conflicts.
    pub variable: Variable,
    /// Lost attempts that found it changed, or reserved by a transaction with priority.
    pub conflicts: u64,
    /// The time of those attempts. One that had several culprits is split evenly between them.
    pub time_lost: Duration,
}

/// What has been recorded since the process started, or since [`reset`](super::reset).
///
/// It can be called at any time, and holds no transaction up. While some are running, its figures
/// may be from slightly different moments.
#[must_use]
pub fn report() -> Report {
    let mut sites = BTreeMap::<_, (Tally, BTreeMap<Name, Blame>)>::new();
    let mut overall = BTreeMap::<Name, Blame>::new();
    let is_complete = records::read(|ledger| {
        for (location, tally) in ledger.tallies.into_values() {
            sites.entry(location).or_default().0.add(&tally);
        }
        for ((location, name), blame) in ledger.blames {
            overall.entry(name.clone()).or_default().add(&blame);
            let (_, blames) = sites.entry(location).or_default();
            blames.entry(name).or_default().add(&blame);
        }
    });
    let site = |(location, (tally, blames))| Site::new(location, &tally, &blames);
    let mut sites = Vec::from_iter(sites.into_iter().map(site));
    sites.sort_by_key(|site| Reverse((site.time_lost, site.attempts)));
    Report {
        sites,
        culprits: rank(&overall),
        is_complete,
    }
}

fn rank(blames: &BTreeMap<Name, Blame>) -> Vec<Culprit> {
    let mut culprits = Vec::from_iter(blames.iter().map(|(name, blame)| Culprit {
        variable: Variable::new(name, blame.hottest()),
        conflicts: blame.conflicts,
        time_lost: blame.time_lost,
    }));
    culprits.sort_by_key(|culprit| Reverse((culprit.time_lost, culprit.conflicts)));
    culprits
}

impl Site {
    fn new(
        location: &'static Location<'static>,
        tally: &Tally,
        blames: &BTreeMap<Name, Blame>,
    ) -> Self {
        let ended = |ending: Ending| tally.endings[ending as usize];
        Self {
            location,
            commits: Commits {
                software: ended(Ending::Software),
                commit_only_hardware: ended(Ending::CommitSection),
                whole_hardware: ended(Ending::Section),
            },
            aborts: ended(Ending::Abort),
            attempts: tally.attempts,
            conflicts: tally.conflicts,
            retries: tally.retries,
            hardware_aborts: tally.hardware_aborts,
            time_lost: tally.time_lost,
            time_blocked: tally.time_blocked,
            time_asleep: tally.time_asleep,
            culprits: rank(blames),
        }
    }
}

/// A line for each call site, and under it one for each of its five worst variables.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(
            [
                "lost",
                "conflicts",
                "blocked",
                "attempts",
                "commits sw/mixed/hw",
            ],
            "call site, and its variables",
        );
        for site in &self.sites {
            let Commits {
                software,
                commit_only_hardware: mixed,
                whole_hardware: hardware,
            } = site.commits;
            let (lost, blocked) = (Time(site.time_lost), Time(site.time_blocked));
            let commits = format!("{software}/{mixed}/{hardware}");
            table.row(
                &[&lost, &site.conflicts, &blocked, &site.attempts, &commits],
                Escaped(site.location),
            );
            for culprit in site.culprits.iter().take(CULPRITS_SHOWN) {
                table.row(
                    &[&Time(culprit.time_lost), &culprit.conflicts],
                    format_args!("  {}", culprit.variable),
                );
            }
            if let Some(rest @ [_, ..]) = site.culprits.get(CULPRITS_SHOWN..) {
                let lost = Time(rest.iter().map(|culprit| culprit.time_lost).sum());
                table.row(&[&lost], format_args!("  and {} more", rest.len()));
            }
        }
        table.write(f, self.is_complete)
    }
}
