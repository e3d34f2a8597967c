//! A scripted processor, which charges a [`Site`] for its choices as the dispatcher would.

use fastrand::Rng;
use hytm_htm::Abort;

use super::super::site::{Next, Site};
use super::super::tries::{NEEDS_SOFTWARE, OWNED, Tries};
use super::{Plan, Way};
use crate::policy::Policy;

pub(super) const CONFLICT: u32 = 0b110;
pub(super) const CAPACITY: u32 = 0b1000;
pub(super) const OTHER: u32 = 0;
pub(super) const OWNED_STATUS: u32 = ((OWNED as u32) << 24) | 1;
pub(super) const RETRIED: u32 = ((NEEDS_SOFTWARE as u32) << 24) | 1;

// Nanoseconds measured on a 2.8 GHz Ice Lake Xeon.
const TICKS_PER_NANO: f64 = 2.8;
const ABORT: f64 = 57.0;
const RDTSC: f64 = 12.0;
const SPONTANEOUS_ABORTS: f64 = 5e-5;
// Estimates.
const PAUSE: f64 = 14.0;
const PLANNING: f64 = 25.0;

/// What the transactions of one site cost, and how they abort.
#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    /// Nanoseconds for a transaction that commits in each way.
    pub(super) nanos: [f64; 3],
    /// For each hardware way, the chance that a try aborts, and the status.
    pub(super) aborts: [(f64, u32); 2],
    /// Each transaction's cost is multiplied by a factor within this distance of 1.
    pub(super) spread: f64,
    /// Nanoseconds between transactions.
    pub(super) gap: f64,
    /// The chance that the first try after a gap aborts with status 0.
    pub(super) cold: f64,
}

impl Load {
    pub(super) const fn calm(nanos: [f64; 3]) -> Self {
        Self {
            nanos,
            aborts: [(0.0, OTHER); 2],
            spread: 0.3,
            gap: 0.0,
            cold: 0.0,
        }
    }

    pub(super) const fn aborting(self, whole: (f64, u32), commit_only: (f64, u32)) -> Self {
        Self {
            aborts: [whole, commit_only],
            ..self
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Totals {
    /// Without the gaps.
    pub(super) nanos: f64,
    pub(super) commits: [u32; 3],
    pub(super) aborts: [u32; 2],
}

pub(super) struct Script {
    site: Site,
    /// What is left of it.
    plan: Plan,
    rng: Rng,
    now: f64,
}

impl Script {
    pub(super) fn new(policy: Policy, seed: u64) -> Self {
        Self {
            site: Site::new(policy.0),
            plan: Plan {
                first: Way::Helping,
                count: 0,
                is_timed: false,
            },
            rng: Rng::with_seed(hytm_testkit::seed() ^ seed),
            now: 0.0,
        }
    }

    pub(super) fn run(&mut self, load: &Load, transactions: u32) -> Totals {
        let mut totals = Totals::default();
        for _ in 0..transactions {
            self.now += load.gap;
            let before = self.now;
            self.transact(load, &mut totals);
            totals.nanos += self.now - before;
        }
        totals
    }

    fn transact(&mut self, load: &Load, totals: &mut Totals) {
        if self.plan.count == 0 {
            self.plan = self.site.learner.plan();
            self.now += PLANNING;
        }
        self.plan.count -= 1;
        let (mut way, start) = (self.plan.first, self.now);
        let scale = 1.0 + load.spread * (2.0 * self.rng.f64() - 1.0);
        let (mut tries, mut cold) = (Tries::default(), load.cold);
        while let Some(&(chance, status)) = load.aborts.get(way as usize) {
            let status = match self.rng.f64() {
                luck if luck < chance => status,
                luck if luck > 1.0 - SPONTANEOUS_ABORTS - std::mem::take(&mut cold) => OTHER,
                _ => break,
            };
            totals.aborts[way as usize] += 1;
            // It strikes halfway through the hardware's share of the work.
            self.now += ABORT + load.nanos[0].min(load.nanos[1]) * scale / 2.0;
            self.site
                .learner
                .cut_short(std::mem::take(&mut self.plan.count));
            match self
                .site
                .aborted(way, Abort::from_bits(status), &mut tries, |_, _| false)
            {
                Next::TryAgain { spins } => self.now += PAUSE * f64::from(spins),
                Next::FallTo(later) => (way, tries) = (later, Tries::default()),
            }
        }
        self.now += load.nanos[way as usize] * scale;
        totals.commits[way as usize] += 1;
        if self.plan.is_timed {
            // Fences and all, about one reading's worth falls inside the sample.
            self.now += 2.0 * RDTSC;
            let [start, end] = [start, self.now].map(|nanos| (nanos * TICKS_PER_NANO) as u64);
            self.site.learner.timed(start, end);
            self.now += 2.0 * RDTSC + PLANNING;
        }
    }
}
