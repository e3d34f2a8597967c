//! Which way one call site should run on one thread. It touches no clock, hardware or shared state.
//!
//! A transaction starts at the first [`Way`] that is open, and falls to later ones. Two things
//! close a hardware way:
//!
//! | what | closes it for |
//! | --- | --- |
//! | A transaction used up its tries, and the last one did too | A pause that grows with each failure and halves with each commit |
//! | A [`Trial`] timed it slower than a later way | A stint long enough to make the trial's own cost negligible |
//!
//! Contention brings the next trial nearer, and pauses a way that has won in spite of it only after
//! many failures in a row.
//!
//! The learner hands out runs of transactions, and hears nothing of those that commit untimed.

#[cfg(test)]
mod script;
#[cfg(test)]
mod tests;
mod trial;

use std::mem;

use super::tries::Cause;
use crate::policy::Strategy;
use trial::{Trial, Verdict};

/// Transactions before a site's first trial. One that runs less often is not worth timing.
const FIRST_STINT: u64 = 128;
/// The first stint after a trial is its full length shifted right by this.
const FIRST_DOUBT: u32 = 4;
const FIRST_PAUSE: u32 = 4;
/// Failures in a row after which even a way that paid under contention pauses.
const TOLERATED_FAILURES: u32 = 16;
/// How much nearer a failure brings the next trial, when the last one saw no contention.
const HASTE: u64 = 256;
const LONGEST_RUN: u64 = 1 << 20;

/// The ways to run a transaction, in the order in which they are tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    /// The closure and its commit are one hardware transaction.
    Whole,
    /// The closure runs in software, and its commit is a hardware transaction.
    CommitOnly,
    /// All in software.
    Helping,
}

const HARDWARE: [Way; 2] = [Way::Whole, Way::CommitOnly];

/// How the next `count` transactions start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plan {
    pub(super) first: Way,
    pub(super) count: u32,
    /// There is then one transaction, whose time goes to [`Learner::timed`].
    pub(super) is_timed: bool,
}

/// How a hardware way has fared.
#[derive(Default)]
struct Record {
    /// The transactions that have tried it, or are planned to.
    tried: u64,
    /// What `tried` was at the last failure.
    failed_at: u64,
    /// While `tried` is at most this, nothing has committed since the last abort.
    aborting_until: u64,
    /// The pause that another failure would bring at once.
    next_pause: u32,
    /// The value of `Learner::begun` at which the pause ends.
    paused_until: u64,
    /// The pause is for something that the closure does, not for what other threads do.
    is_unfit: bool,
    is_slower: bool,
    contended_in_trial: bool,
    /// It won the last trial in spite of failures, so more of them are no news.
    pays_under_contention: bool,
    failures_in_a_row: u32,
}

pub(super) struct Learner {
    strategy: Strategy,
    /// The transactions begun so far, counting all of the current run.
    begun: u64,
    /// The way of the current run.
    running: Way,
    records: [Record; 2],
    next_trial_at: u64,
    doubt: u32,
    trial: Option<Trial>,
}

impl Learner {
    pub(super) fn new(strategy: Strategy) -> Self {
        Self {
            strategy,
            begun: 0,
            running: Way::Helping,
            records: Default::default(),
            next_trial_at: match strategy {
                Strategy::Adaptive(_) => FIRST_STINT,
                _ => u64::MAX,
            },
            doubt: FIRST_DOUBT,
            trial: None,
        }
    }

    pub(super) fn strategy(&self) -> Strategy {
        self.strategy
    }

    /// Starts a run, the last one having been used up or cut short.
    pub(super) fn plan(&mut self) -> Plan {
        let plan = self
            .plan_for_trial()
            .unwrap_or_else(|| self.plan_by_records());
        self.running = plan.first;
        self.begun += u64::from(plan.count);
        if let Some(record) = self.records.get_mut(plan.first as usize) {
            record.tried += u64::from(plan.count);
        }
        plan
    }

    fn plan_by_records(&self) -> Plan {
        let first = HARDWARE
            .into_iter()
            .find(|&way| self.is_open(way, self.begun));
        let first = first.unwrap_or(Way::Helping);
        let reopenings = self.records[..first as usize]
            .iter()
            .filter(|record| !record.is_slower && record.paused_until > self.begun)
            .map(|record| record.paused_until);
        let end = reopenings.fold(self.next_trial_at, u64::min);
        Plan {
            first,
            count: (end - self.begun).min(LONGEST_RUN) as u32,
            is_timed: false,
        }
    }

    /// Whether the transaction that follows `begun` others may try `way`.
    fn is_open(&self, way: Way, begun: u64) -> bool {
        let record = &self.records[way as usize];
        self.strategy != Strategy::SoftwareOnly && !record.is_slower && record.paused_until <= begun
    }

    fn plan_for_trial(&mut self) -> Option<Plan> {
        if self.begun < self.next_trial_at {
            return None;
        }
        // Contention is a cost to be measured. A closure that does not fit needs no timing.
        let is_unfit = |way: Way| {
            let record = self.records.get(way as usize);
            record.is_some_and(|record| record.is_unfit && record.paused_until > self.begun)
        };
        match self.trial.get_or_insert_default().advance(is_unfit) {
            Ok(first) => Some(Plan {
                first,
                count: 1,
                is_timed: true,
            }),
            Err(verdict) => {
                self.adopt(verdict);
                None
            }
        }
    }

    fn adopt(&mut self, Verdict { slower, stint }: Verdict) {
        // A new answer may be noise, so it is checked again sooner.
        let is_confirmed = self.records.each_ref().map(|record| record.is_slower)
            == slower.map(|is| is == Some(true));
        self.doubt = if is_confirmed {
            self.doubt.saturating_sub(2)
        } else {
            self.doubt.max(2)
        };
        for (record, is_slower) in self.records.iter_mut().zip(slower) {
            record.is_slower = is_slower == Some(true);
            record.pays_under_contention =
                mem::take(&mut record.contended_in_trial) && is_slower == Some(false);
            if record.pays_under_contention {
                (record.paused_until, record.next_pause) = (0, 0);
            }
        }
        self.next_trial_at = self.begun + (stint >> self.doubt);
        self.trial = None;
    }

    /// Takes back the transactions of the current run that have not begun.
    pub(super) fn cut_short(&mut self, unused: u32) {
        self.begun -= u64::from(unused);
        if let Some(record) = self.records.get_mut(self.running as usize) {
            record.tried -= u64::from(unused);
        }
    }

    /// Notes an abort in the latest transaction, whose run has been cut short. Returns whether
    /// `way` has committed since its last abort.
    pub(super) fn aborted(&mut self, way: Way) -> bool {
        let record = &mut self.records[way as usize];
        let has_committed = record.tried > record.aborting_until.max(1);
        record.aborting_until = record.tried;
        has_committed
    }

    /// Notes that the latest transaction has given up on `way`. Returns how many will skip it.
    pub(super) fn failed(&mut self, way: Way, cause: Cause) -> u32 {
        let record = &mut self.records[way as usize];
        record.aborting_until = record.tried + 1;
        let Strategy::Adaptive(budgets) = self.strategy else {
            return 0;
        };
        // Contention passes; a closure that is too large or makes system calls tends to stay so.
        let (growth, longest) = match cause {
            Cause::Capacity | Cause::Other => (4, budgets.longest_unfit_pause),
            _ => (2, budgets.longest_contended_pause),
        };
        let commits = record.tried.saturating_sub(record.failed_at + 1).min(31);
        record.failed_at = record.tried;
        record.failures_in_a_row = match commits {
            0 => record.failures_in_a_row.saturating_add(1),
            _ => 1,
        };
        if cause.is_contention() {
            if self.trial.is_some() {
                record.contended_in_trial = true;
            } else if !record.pays_under_contention {
                self.next_trial_at = self.next_trial_at.saturating_sub(HASTE).max(FIRST_STINT);
            } else if record.failures_in_a_row <= TOLERATED_FAILURES {
                return 0;
            }
        }
        let pause = (record.next_pause >> commits).min(longest);
        record.next_pause = pause.saturating_mul(growth).max(FIRST_PAUSE);
        record.paused_until = self.begun + u64::from(pause);
        record.is_unfit = !cause.is_contention();
        pause
    }

    /// Whether the latest transaction, having given up on [`Way::Whole`], tries the next way.
    pub(super) fn falls_to_commit_only(&mut self) -> bool {
        let is_open = self.is_open(Way::CommitOnly, self.begun.saturating_sub(1));
        self.records[Way::CommitOnly as usize].tried += u64::from(is_open);
        is_open
    }

    /// Takes the clock's readings around the transaction that the last plan had timed.
    pub(super) fn timed(&mut self, start: u64, end: u64) {
        if let Some(trial) = &mut self.trial {
            trial.record(start, end);
        }
    }
}
