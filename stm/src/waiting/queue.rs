//! The sleepers on one source, and the rule for waking them. It is plain data, used under a lock.
//!
//! Sleepers that saw the same thing form a *cohort*. They are all due or all not, so finding the
//! oldest due sleeper, or that there is none, takes no walk over thousands.

use std::collections::VecDeque;
use std::sync::Arc;

use super::signal::{Signal, Wakeups};

const MOST_COHORTS: usize = if crate::sync::CHECKING { 2 } else { 8 };
/// After so many turns have come back in a row, each one wakes two. Until then, order is exact;
/// from then on, a write that satisfies everybody reaches them in logarithmic time.
const NARROW_TURNS: usize = if crate::sync::CHECKING { 1 } else { 3 };

pub(super) struct Entry {
    /// Lower is older.
    pub(super) place: u64,
    pub(super) signal: Arc<Signal>,
    /// This list's number among the sleeper's.
    pub(super) list: usize,
}

struct Cohort {
    /// `None` for sleepers that saw various things, who are always due.
    seen: Option<u64>,
    /// Oldest first.
    entries: VecDeque<Entry>,
    /// So many at the front have been dealt with. Freeing them is left to the sleepers.
    spent: usize,
}

impl Cohort {
    fn insert(&mut self, entry: Entry) {
        self.entries.drain(..std::mem::take(&mut self.spent));
        if (self.entries.back()).is_none_or(|last| last.place <= entry.place) {
            return self.entries.push_back(entry);
        }
        let position = (self.entries).partition_point(|other| other.place < entry.place);
        self.entries.insert(position, entry);
    }
}

#[derive(Default)]
pub(super) struct Queue {
    cohorts: Vec<Cohort>,
    turns_out: usize,
    /// Turns that have come back since nobody was due.
    streak: usize,
}

impl Queue {
    /// The entries that may still be waiting.
    pub(super) fn len(&self) -> usize {
        let unspent = |cohort: &Cohort| cohort.entries.len() - cohort.spent;
        self.cohorts.iter().map(unspent).sum()
    }

    pub(super) fn stored(&self) -> usize {
        self.cohorts.iter().map(|cohort| cohort.entries.len()).sum()
    }

    pub(super) fn has_turns_out(&self) -> bool {
        self.turns_out > 0
    }

    pub(super) fn insert(&mut self, seen: u64, entry: Entry) {
        let known = (self.cohorts.iter()).position(|cohort| cohort.seen == Some(seen));
        let position = known.unwrap_or_else(|| self.add_cohort(seen));
        self.cohorts[position].insert(entry);
    }

    fn add_cohort(&mut self, seen: u64) -> usize {
        let seen = Some(seen);
        let is_spent = |cohort: &Cohort| cohort.spent == cohort.entries.len();
        if let Some(spent) = self.cohorts.iter().position(is_spent) {
            self.cohorts[spent].seen = seen;
            return spent;
        }
        if self.cohorts.len() >= MOST_COHORTS {
            self.merge_two_cohorts();
        }
        self.cohorts.reserve_exact(1);
        self.cohorts.push(Cohort {
            seen,
            entries: VecDeque::with_capacity(1),
            spent: 0,
        });
        self.cohorts.len() - 1
    }

    /// The largest cohort, which would be the herd, stays apart.
    fn merge_two_cohorts(&mut self) {
        (self.cohorts).sort_unstable_by_key(|cohort| (cohort.seen.is_some(), cohort.entries.len()));
        let merged = self.cohorts.swap_remove(1);
        self.cohorts[0].seen = None;
        for entry in merged.entries.into_iter().skip(merged.spent) {
            self.cohorts[0].insert(entry);
        }
    }

    /// Frees the entries of those who wait no longer.
    pub(super) fn sweep(&mut self) {
        for cohort in &mut self.cohorts {
            cohort.spent = 0;
            cohort.entries.retain(|entry| entry.signal.is_waiting());
            cohort.entries.shrink_to(2 * cohort.entries.len() + 2);
        }
        let mut is_first = true;
        // One empty cohort stays, so that a lone sleeper does not allocate it each time.
        (self.cohorts).retain(|cohort| std::mem::take(&mut is_first) || !cohort.entries.is_empty());
    }

    /// Takes back `returned` turns, and gives out those that follow, the source showing `now`.
    /// Returns false if it left everything to a turn that is out.
    pub(super) fn serve(&mut self, returned: usize, now: u64, wakeups: &mut Wakeups) -> bool {
        // One that was written off may come back after all, which only costs a wake-up.
        self.turns_out = self.turns_out.saturating_sub(returned);
        self.streak += returned;
        let quota = match returned {
            0 => usize::from(self.turns_out == 0),
            _ if self.streak > NARROW_TURNS => 2 * returned,
            _ => returned,
        };
        self.wake(quota, now, wakeups);
        quota > 0
    }

    /// Gives up on the turns that are out, and gives out twice as many.
    pub(super) fn write_off(&mut self, now: u64, wakeups: &mut Wakeups) {
        let lost = std::mem::take(&mut self.turns_out);
        self.wake(2 * lost, now, wakeups);
    }

    pub(super) fn wake(&mut self, mut quota: usize, now: u64, wakeups: &mut Wakeups) {
        let mut left = self.len();
        while quota > 0 {
            let oldest = (self.cohorts.iter_mut())
                .filter(|cohort| cohort.seen != Some(now) && cohort.spent < cohort.entries.len())
                .min_by_key(|cohort| cohort.entries[cohort.spent].place);
            let Some(cohort) = oldest else {
                self.streak = 0;
                return;
            };
            let entry = &cohort.entries[cohort.spent];
            cohort.spent += 1;
            left -= 1;
            // With nobody behind, a turn would have nowhere to go.
            let turn = (left > 0).then_some(entry.list);
            if entry.signal.fire(turn, wakeups) {
                self.turns_out += usize::from(turn.is_some());
                quota -= 1;
            }
        }
        if left == 0 {
            self.streak = 0;
        }
    }
}
