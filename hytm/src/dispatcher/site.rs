//! One call site's state on one thread, and a transaction's tries in one way.

use hytm_htm::{Abort, Reviver};

use super::learner::{Learner, Way};
use super::tries::{Cause, Tries};
use crate::policy::Strategy;

pub(super) struct Site {
    pub(super) learner: Learner,
    /// One for each hardware way, since a way can be dead while the other commits.
    pub(super) revivers: [Reviver; 2],
    /// When the latest timed transaction began.
    pub(super) timed_from: u64,
}

/// What a transaction does after an abort.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    TryAgain { spins: u32 },
    FallTo(Way),
}

impl Site {
    pub(super) fn new(strategy: Strategy) -> Self {
        Self {
            learner: Learner::new(strategy),
            revivers: Default::default(),
            timed_from: 0,
        }
    }

    /// Takes an abort of the latest transaction, whose run has been cut short. `revive` is
    /// [`Reviver::aborted`], except in tests.
    pub(super) fn aborted(
        &mut self,
        way: Way,
        abort: Abort,
        tries: &mut Tries,
        revive: impl FnOnce(&Reviver, Abort) -> bool,
    ) -> Next {
        let (reviver, cause) = (&self.revivers[way as usize], Cause::of(abort));
        if self.learner.aborted(way) {
            reviver.committed();
            tries.follows_a_commit = true;
        }
        let spins = tries.spend(cause, self.learner.strategy());
        // Newly mapped pages earn a try beyond the budget.
        if let Some(spins) = revive(reviver, abort).then_some(0).or(spins) {
            return Next::TryAgain { spins };
        }
        reviver.skipped(self.learner.failed(way, cause));
        Next::FallTo(
            if way == Way::Whole && self.learner.falls_to_commit_only() {
                Way::CommitOnly
            } else {
                Way::Helping
            },
        )
    }
}
