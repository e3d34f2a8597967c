//! The records themselves, and how two of them add up.

use std::panic::Location;
use std::thread::Thread;
use std::time::Duration;

use super::origin::Name;

/// How many of the variables that share a name are followed one by one.
pub(super) const FOLLOWED: usize = 8;

/// What the attempts at one call site came to.
#[derive(Clone, Copy, Default)]
#[allow(missing_docs, reason = "`hytm::profile::Site` describes each")]
pub struct Tally {
    pub attempts: u64,
    /// By [`Ending`](super::Ending).
    pub endings: [u64; 4],
    pub conflicts: u64,
    pub retries: u64,
    pub hardware_aborts: u64,
    pub time_lost: Duration,
    pub time_blocked: Duration,
    pub time_asleep: Duration,
}

impl Tally {
    /// Adds `other` to it.
    pub fn add(&mut self, other: &Self) {
        self.attempts += other.attempts;
        (self.endings.iter_mut().zip(other.endings)).for_each(|(sum, more)| *sum += more);
        self.conflicts += other.conflicts;
        self.retries += other.retries;
        self.hardware_aborts += other.hardware_aborts;
        self.time_lost += other.time_lost;
        self.time_blocked += other.time_blocked;
        self.time_asleep += other.time_asleep;
    }
}

/// What the variables of one name have cost.
#[derive(Clone, Default)]
pub struct Blame {
    /// The lost attempts that one of them had a part in.
    pub conflicts: u64,
    /// Their share of the time.
    pub time_lost: Duration,
    /// A Misra-Gries summary: the numbers seen most, each with no more than its true count.
    frequent: Vec<(u64, u64)>,
}

impl Blame {
    /// Adds `other` to it.
    pub fn add(&mut self, other: &Self) {
        self.conflicts += other.conflicts;
        self.time_lost += other.time_lost;
        (other.frequent.iter()).for_each(|&(number, count)| self.count(number, count));
    }

    pub(super) fn count(&mut self, number: u64, count: u64) {
        match self.frequent.iter_mut().find(|(known, _)| *known == number) {
            Some((_, sum)) => *sum += count,
            None => {
                self.frequent.reserve_exact(1);
                self.frequent.push((number, count));
            }
        }
        if self.frequent.len() > FOLLOWED {
            let least = self.frequent.iter().map(|(_, count)| *count).min();
            self.frequent.retain_mut(|(_, count)| {
                *count -= least.unwrap_or(0);
                *count > 0
            });
        }
    }

    /// The number of the one variable that is known to be in most of the conflicts.
    pub fn hottest(&self) -> Option<u64> {
        let mut hot = (self.frequent.iter()).filter(|(_, count)| 2 * count > self.conflicts);
        hot.next().filter(|_| hot.next().is_none()).map(|it| it.0)
    }
}

/// One sleep, for as long as it lasts.
#[allow(missing_docs, reason = "`hytm::profile::Sleeper` describes each")]
pub struct Asleep {
    pub site: &'static Location<'static>,
    pub thread: Thread,
    pub is_task: bool,
    pub is_blocked: bool,
    /// Each name, with the numbers of its variables.
    pub variables: Vec<(Name, Vec<u64>)>,
    pub has_more_variables: bool,
    /// The uptime at which it began.
    pub since: Duration,
}

impl Asleep {
    /// How long it has lasted.
    pub fn duration(&self) -> Duration {
        crate::sync::uptime().saturating_sub(self.since)
    }
}
