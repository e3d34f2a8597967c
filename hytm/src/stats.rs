//! Counts of what transactions have done.

use std::fmt;

use hytm_stm::dispatch::Event;

use crate::dispatcher::{Cause, Way};

#[inline(always)]
pub(crate) const fn commit_event(way: Way) -> Event {
    Event::custom(way as usize)
}

pub(crate) const fn abort_event(cause: Cause) -> Event {
    Event::custom(3 + cause as usize)
}

/// Totals over all threads, past and present. See [`stats`].
///
/// The counts other than commits are diagnostics: the same work may give other numbers in another
/// release. A transaction that ends in [`abort`](crate::abort) is no commit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed in software, read-only ones included.
    pub software_commits: u64,
    /// Transactions that committed in hardware, in either way.
    pub hardware_commits: u64,
    /// Those of `hardware_commits` whose closure ran in software, and only the commit in hardware.
    /// The rest are [`whole_hardware_commits`](Self::whole_hardware_commits).
    pub commit_only_hardware_commits: u64,
    /// Software attempts thrown away because of another transaction.
    pub software_conflicts: u64,
    /// Hardware attempts thrown away.
    pub hardware_aborts: HardwareAborts,
    /// Times that a thread worked on another's commit.
    pub helps: u64,
    /// Times that a transaction that kept losing took priority.
    pub priority_runs: u64,
    /// Times that a transaction went to sleep in `retry`.
    pub sleeps: u64,
}

/// Hardware aborts by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HardwareAborts {
    /// Another core touched one of the transaction's cache lines.
    pub conflict: u64,
    /// The transaction did not fit in the cache.
    pub capacity: u64,
    /// A variable was owned by a software commit, or reserved by a transaction with priority.
    pub owned: u64,
    /// The closure did what only software can carry through, such as retrying, unwinding or
    /// taking back a write.
    pub explicit: u64,
    /// An interrupt, a system call, a page fault or an instruction that RTM refuses.
    pub other: u64,
}

impl HardwareAborts {
    /// The sum over all causes.
    #[must_use]
    pub fn total(&self) -> u64 {
        self.conflict + self.capacity + self.owned + self.explicit + self.other
    }
}

/// What transactions have done since the process started.
///
/// Each thread keeps its own counts and this adds them up, so while transactions are running the
/// fields may be from slightly different moments.
///
/// ```
/// let before = hytm::stats();
/// let counter = hytm::TVar::new(0);
/// hytm::atomically(|tx| counter.write(tx, 1));
/// let work = hytm::stats().since(&before);
/// assert_eq!(work.software_commits + work.hardware_commits, 1);
/// ```
#[must_use]
pub fn stats() -> Stats {
    let commit_only = commit_event(Way::CommitOnly).total();
    Stats {
        software_commits: commit_event(Way::Helping).total(),
        hardware_commits: commit_event(Way::Whole).total() + commit_only,
        commit_only_hardware_commits: commit_only,
        software_conflicts: Event::CONFLICT.total(),
        hardware_aborts: HardwareAborts {
            conflict: abort_event(Cause::Conflict).total(),
            capacity: abort_event(Cause::Capacity).total(),
            owned: abort_event(Cause::Owned).total(),
            explicit: abort_event(Cause::Explicit).total(),
            other: abort_event(Cause::Other).total(),
        },
        helps: Event::HELP.total(),
        priority_runs: Event::PRIORITY.total(),
        sleeps: Event::SLEEP.total(),
    }
}

impl Stats {
    /// Those of `hardware_commits` whose whole closure ran in hardware.
    #[must_use]
    pub fn whole_hardware_commits(&self) -> u64 {
        self.hardware_commits
            .saturating_sub(self.commit_only_hardware_commits)
    }

    /// What happened between `earlier` and this. A count that was higher in `earlier` gives zero.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let (aborts, earlier_aborts) = (&self.hardware_aborts, &earlier.hardware_aborts);
        Self {
            software_commits: self
                .software_commits
                .saturating_sub(earlier.software_commits),
            hardware_commits: self
                .hardware_commits
                .saturating_sub(earlier.hardware_commits),
            commit_only_hardware_commits: self
                .commit_only_hardware_commits
                .saturating_sub(earlier.commit_only_hardware_commits),
            software_conflicts: self
                .software_conflicts
                .saturating_sub(earlier.software_conflicts),
            hardware_aborts: HardwareAborts {
                conflict: aborts.conflict.saturating_sub(earlier_aborts.conflict),
                capacity: aborts.capacity.saturating_sub(earlier_aborts.capacity),
                owned: aborts.owned.saturating_sub(earlier_aborts.owned),
                explicit: aborts.explicit.saturating_sub(earlier_aborts.explicit),
                other: aborts.other.saturating_sub(earlier_aborts.other),
            },
            helps: self.helps.saturating_sub(earlier.helps),
            priority_runs: self.priority_runs.saturating_sub(earlier.priority_runs),
            sleeps: self.sleeps.saturating_sub(earlier.sleeps),
        }
    }
}

/// Two lines, one for each path.
impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            software_commits,
            software_conflicts,
            helps,
            priority_runs,
            sleeps,
            ..
        } = self;
        let HardwareAborts {
            conflict,
            capacity,
            owned,
            explicit,
            other,
        } = self.hardware_aborts;
        writeln!(
            f,
            "software: {software_commits} commits, {software_conflicts} conflicts, {helps} helps, \
             {priority_runs} priority runs, {sleeps} sleeps"
        )?;
        write!(
            f,
            "hardware: {} commits; aborts: {conflict} conflict, {capacity} capacity, {owned} owned, \
             {explicit} explicit, {other} other; {} of the commits ran their closure in software",
            self.hardware_commits, self.commit_only_hardware_commits
        )
    }
}
