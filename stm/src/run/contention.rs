//! When a transaction that keeps losing takes priority, and for how long.

use std::time::Duration;

use crate::commit::{Age, Committer};
use crate::sync;

/// A transaction takes priority at its second conflict once it has lost this many accesses, or an
/// attempt this long.
const WORK_WORTH_PRIORITY: usize = 1024;
const TIME_WORTH_PRIORITY: Duration = Duration::from_micros(250);
const SHORTEST_LEASE: Duration = Duration::from_millis(2);
/// A lease grows by this many times the time that the last attempt ran without one. Counting all
/// of its time would run away with a closure that waits for a writer whom its lease holds off.
const LEASE_FACTOR: u32 = 3;
const LEASE_PER_ACCESS: Duration = Duration::from_nanos(100);

/// The history of a transaction's conflicts since it last retried.
#[derive(Default)]
pub(super) struct Contention {
    conflicts: u32,
    lost_work: usize,
    largest: usize,
    /// The first attempt is not timed, since most need no second.
    started_at: Option<Duration>,
    priority: Option<(Age, Duration)>,
}

impl Contention {
    /// Prepares an attempt after a conflict, and returns whether it has priority.
    pub(super) fn begin(&mut self, committer: &Committer, avoids_large_commits: bool) -> bool {
        let now = *self.started_at.insert(sync::uptime());
        if let Some((age, lease)) = self.priority {
            committer.take_lease(age, now + lease, avoids_large_commits);
        }
        self.priority.is_some()
    }

    /// Notes that an attempt of `size` accesses was lost. Returns how many pauses to back off for.
    pub(super) fn note_loss(&mut self, size: usize, conflicts_before_priority: u32) -> u32 {
        let ran_for =
            (self.started_at).map_or(Duration::ZERO, |at| sync::uptime().saturating_sub(at));
        self.conflicts = self.conflicts.saturating_add(1);
        self.lost_work = self.lost_work.saturating_add(size);
        let has_got_further = size > self.largest;
        self.largest = self.largest.max(size);
        let is_long = self.lost_work >= WORK_WORTH_PRIORITY || ran_for >= TIME_WORTH_PRIORITY;
        let is_starving = self.priority.is_some()
            || self.conflicts >= conflicts_before_priority
            || (self.conflicts >= 2 && is_long);
        if !is_starving {
            // Letting the winner run on with the line in its cache beats passing it to and fro.
            return 4 << self.conflicts.min(6);
        }
        let (age, mut lease) = self
            .priority
            .unwrap_or_else(|| (Age::next(), Duration::ZERO));
        if ran_for >= lease {
            let accesses = u32::try_from(size).unwrap_or(u32::MAX);
            let more =
                SHORTEST_LEASE + (ran_for - lease) * LEASE_FACTOR + LEASE_PER_ACCESS * accesses;
            // An attempt that got further than any before was cut short, and may be far longer.
            lease += if has_got_further {
                more.max(lease)
            } else {
                more
            };
        }
        self.priority = Some((age, lease));
        0
    }
}
