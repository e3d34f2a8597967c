//! How often to try hardware, judging by how it aborts. Each thread learns for itself.

use std::collections::BTreeMap;

use hytm_htm::Abort;

use super::CallSite;
use crate::policy::{Budgets, Policy, Strategy};

/// Our XABORT codes.
pub(super) const OWNED: u8 = 0x01;
pub(super) const NEEDS_SOFTWARE: u8 = 0x02;

const FIRST_PAUSE: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Conflict,
    Capacity,
    Owned,
    Explicit,
    Other,
}

impl Cause {
    fn of(abort: Abort) -> Self {
        match abort.explicit_code() {
            Some(OWNED) => Self::Owned,
            Some(_) => Self::Explicit,
            None if abort.is_capacity() => Self::Capacity,
            None if abort.is_conflict() => Self::Conflict,
            None => Self::Other,
        }
    }
}

/// A call site at which hardware has failed lately.
#[derive(Default)]
struct Penalty {
    /// The length of the last pause.
    pause: u32,
    to_skip: u32,
}

#[derive(Default)]
pub(super) struct Learner {
    policy: Policy,
    /// Empty while all goes well.
    penalties: BTreeMap<CallSite, Penalty>,
}

impl Learner {
    #[inline]
    pub(super) fn adopt(&mut self, policy: Policy) {
        if self.policy != policy {
            *self = Self {
                policy,
                penalties: BTreeMap::new(),
            };
        }
    }

    /// Calls `begin` until it succeeds, giving true, or the policy gives up.
    #[inline]
    pub(super) fn enter(
        &mut self,
        site: CallSite,
        mut begin: impl FnMut() -> Result<(), Abort>,
        mut count: impl FnMut(Cause),
    ) -> bool {
        let (mut conflicts, mut others) = (0, 0);
        if self.policy.0 == Strategy::SoftwareOnly || self.skips(site) {
            return false;
        }
        while let Err(abort) = begin() {
            let cause = Cause::of(abort);
            count(cause);
            let is_contention = matches!(cause, Cause::Conflict | Cause::Owned);
            *(if is_contention {
                &mut conflicts
            } else {
                &mut others
            }) += 1;
            let tries_again = match (self.policy.0, cause) {
                // It would retry or panic just the same.
                (Strategy::SoftwareOnly, _) | (_, Cause::Explicit) => false,
                (Strategy::HardwareFirst { tries }, _) => conflicts + others < tries,
                (Strategy::Adaptive(_), Cause::Capacity) => false,
                (Strategy::Adaptive(budgets), Cause::Other) => others < budgets.other_tries,
                (Strategy::Adaptive(budgets), _) => conflicts < budgets.conflict_tries,
            };
            if !tries_again {
                if let Strategy::Adaptive(budgets) = self.policy.0 {
                    self.penalize(site, cause, budgets);
                }
                return false;
            }
            if is_contention {
                (0..2 << conflicts.min(6)).for_each(|_| std::hint::spin_loop());
            }
        }
        true
    }

    #[inline]
    fn skips(&mut self, site: CallSite) -> bool {
        self.penalties.get_mut(&site).is_some_and(|penalty| {
            let skips = penalty.to_skip > 0;
            penalty.to_skip -= u32::from(skips);
            skips
        })
    }

    fn penalize(&mut self, site: CallSite, cause: Cause, budgets: Budgets) {
        // Contention passes; a closure that is too large or makes system calls tends to stay so.
        let (growth, longest) = match cause {
            Cause::Conflict | Cause::Owned | Cause::Explicit => {
                (2, budgets.longest_contended_pause)
            }
            Cause::Capacity | Cause::Other => (4, budgets.longest_unfit_pause),
        };
        let penalty = self.penalties.entry(site).or_default();
        penalty.pause = penalty
            .pause
            .saturating_mul(growth)
            .max(FIRST_PAUSE)
            .min(longest);
        penalty.to_skip = penalty.pause;
    }

    #[inline]
    pub(super) fn committed(&mut self, site: CallSite) {
        if let Some(penalty) = self.penalties.get_mut(&site) {
            penalty.pause /= 2;
            if penalty.pause == 0 {
                self.penalties.remove(&site);
            }
        }
    }
}

#[cfg(test)]
#[path = "learning_tests.rs"]
mod tests;
