//! Each thread's call sites, and the runs of transactions that are planned for them.
//!
//! A site's home slot is known at compile time, so following a plan takes a compare and a decrement.
//! A slot's tag mixes the site's key with the gate, so a new policy makes every slot miss. A site
//! whose home is taken lives in one of the next few slots, and moves home at its next plan.

use std::any::type_name;
use std::cell::{Cell, RefCell};
use std::panic::Location;

use super::learner::{Plan, Way};
use super::site::Site;
use super::{clock, gate};
use crate::hardware;
use crate::policy::Policy;

const SLOTS: usize = 256;
/// How far from home a site may live. With that many slots taken, the last one's site is forgotten.
const REACH: usize = 8;

/// Tells apart the places from which transactions are run. Two that collide just learn together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CallSite(u32);

impl CallSite {
    pub(super) const NOWHERE: Self = Self(0);

    /// The closure's type separates the callers of a user's generic wrapper. The optimizer folds
    /// all of this to a constant, which it would not do for a loop over the names.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn of<F>() -> Self {
        #[inline(always)]
        fn mix(hash: u64, word: u64) -> u64 {
            (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        }
        #[inline(always)]
        fn sample(text: &str, quarter: usize) -> u64 {
            let rest = &text.as_bytes()[text.len().saturating_sub(8) * quarter / 4..];
            rest.first_chunk()
                .map_or(0, |&word| u64::from_le_bytes(word))
        }
        let (location, name) = (Location::caller(), type_name::<F>());
        let mut hash = mix(location.line().into(), u64::from(location.column()) << 40);
        hash = mix(mix(hash, sample(location.file(), 4)), name.len() as u64);
        hash = mix(mix(hash, sample(name, 1)), sample(name, 2));
        hash = mix(mix(hash, sample(name, 3)), size_of::<F>() as u64);
        Self((hash >> 32) as u32)
    }

    #[inline(always)]
    fn home(self) -> usize {
        self.0 as usize % SLOTS
    }

    #[inline(always)]
    fn tag(self, gate: u32) -> u32 {
        self.0 ^ gate
    }
}

struct Slot {
    tag: Cell<u32>,
    /// What is left of the run, under the way that it starts in. None is left at zero or below.
    left: [Cell<i32>; 3],
}

impl Slot {
    /// Takes a transaction from the run, if that is one of `way`.
    #[inline(always)]
    fn take(&self, way: Way) -> bool {
        // Storing either way makes this one instruction. Every plan resets the count.
        let left = self.left[way as usize].get().wrapping_sub(1);
        self.left[way as usize].set(left);
        left >= 0
    }

    /// Ends the run, and returns how much of it was left.
    fn end_run(&self) -> u32 {
        self.left.iter().map(|left| left.take().max(0) as u32).sum()
    }

    fn swap(&self, other: &Self) {
        self.tag.swap(&other.tag);
        self.left
            .iter()
            .zip(&other.left)
            .for_each(|(a, b)| a.swap(b));
    }
}

/// What the inlined path never needs.
struct Sites {
    gate: u32,
    policy: Option<Policy>,
    /// By slot, and empty until the thread first tries hardware.
    sites: Vec<Option<Box<Site>>>,
}

thread_local! {
    /// It has no destructor, so reaching it takes no check.
    static RUNS: [Slot; SLOTS] = const {
        [const { Slot { tag: Cell::new(0), left: [const { Cell::new(0) }; 3] } }; SLOTS]
    };
    static SITES: RefCell<Sites> = const {
        RefCell::new(Sites { gate: gate::CLOSED, policy: None, sites: Vec::new() })
    };
}

/// Takes a transaction from the run in the site's home slot. `None` means: ask [`plan`].
#[inline(always)]
pub(super) fn follow(site: CallSite, gate: u32) -> Option<Way> {
    RUNS.with(|slots| {
        let slot = &slots[site.home()];
        if slot.tag.get() != site.tag(gate) {
            None
        } else if slot.take(Way::Helping) {
            Some(Way::Helping)
        } else {
            slot.take(Way::Whole).then_some(Way::Whole)
        }
    })
}

/// The way in which the site's next transaction starts, and whether it is to be timed.
#[inline(never)]
pub(super) fn plan(site: CallSite, gate: u32) -> (Way, bool) {
    let planned = RUNS.with(|slots| {
        let slot = &slots[find(slots, site, gate)?];
        [Way::CommitOnly, Way::Whole, Way::Helping]
            .into_iter()
            .find(|&way| slot.take(way))
    });
    planned.map_or_else(|| start_run(site, gate), |way| (way, false))
}

#[cold]
fn start_run(site: CallSite, gate: u32) -> (Way, bool) {
    let plan = with_site(site, gate, |site, slot| {
        let plan = site.learner.plan();
        slot.left[plan.first as usize].set(plan.count as i32 - 1);
        if plan.is_timed {
            site.timed_from = clock::ticks();
        }
        plan
    });
    plan.map_or(
        (Way::Helping, false),
        |Plan {
             first, is_timed, ..
         }| (first, is_timed),
    )
}

/// Cuts the site's run short and lends out its state, unless hardware is not to be used any more.
pub(super) fn interrupt<R>(site: CallSite, work: impl FnOnce(&mut Site) -> R) -> Option<R> {
    with_site(site, gate::get(), |site, _| work(site))
}

#[inline]
fn find(slots: &[Slot; SLOTS], site: CallSite, gate: u32) -> Option<usize> {
    neighbourhood(site).find(|&index| slots[index].tag.get() == site.tag(gate))
}

#[inline]
fn neighbourhood(site: CallSite) -> impl Iterator<Item = usize> {
    (0..REACH).map(move |distance| (site.home() + distance) % SLOTS)
}

fn with_site<R>(site: CallSite, gate: u32, work: impl FnOnce(&mut Site, &Slot) -> R) -> Option<R> {
    let lend = |sites: &RefCell<Sites>, slots: &[Slot; SLOTS]| {
        // It is borrowed already if the allocator, or a signal handler, has started a transaction.
        let sites = &mut *sites.try_borrow_mut().ok()?;
        if sites.gate != gate {
            sites.adopt_policy(slots);
        }
        let policy = sites.policy?;
        let home = sites.bring_home(slots, site, policy);
        let state = sites.sites[home].as_mut()?;
        state.learner.cut_short(slots[home].end_run());
        Some(work(state, &slots[home]))
    };
    // A thread that is exiting has lost its sites, and uses software.
    let lent = SITES.try_with(|sites| RUNS.with(|slots| lend(sites, slots)));
    lent.ok().flatten()
}

impl Sites {
    #[cold]
    fn adopt_policy(&mut self, slots: &[Slot; SLOTS]) {
        let _ = hardware::rtm();
        let (gate, policy) = gate::wanted();
        // The word that the caller read may just be behind.
        if gate != self.gate {
            for slot in slots {
                slot.tag.set(0);
                slot.end_run();
            }
            self.sites.clear();
            (self.gate, self.policy) = (gate, (gate > gate::UNKNOWN).then_some(policy));
        }
    }

    /// Puts the site in its home slot, making it if it is new, and returns that slot.
    fn bring_home(&mut self, slots: &[Slot; SLOTS], site: CallSite, policy: Policy) -> usize {
        self.sites.resize_with(SLOTS, || None);
        let found = find(slots, site, self.gate).filter(|&index| self.sites[index].is_some());
        let index = found.unwrap_or_else(|| {
            let free = neighbourhood(site).find(|&index| self.sites[index].is_none());
            let index = free.unwrap_or((site.home() + REACH - 1) % SLOTS);
            self.sites[index] = Some(Box::new(Site::new(policy.0)));
            slots[index].tag.set(site.tag(self.gate));
            slots[index].end_run();
            index
        });
        // The site that is pushed out starts afresh if that takes it beyond its own reach.
        slots[index].swap(&slots[site.home()]);
        self.sites.swap(index, site.home());
        site.home()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Visits sites by key, and gives for each how often it had been visited before.
    fn earlier_visits(keys: impl IntoIterator<Item = usize>) -> Vec<u64> {
        let mut sites = Sites {
            gate: 2,
            policy: None,
            sites: Vec::new(),
        };
        let visit = |key| {
            let site = CallSite(key as u32);
            let home = RUNS.with(|slots| sites.bring_home(slots, site, Policy::default()));
            assert_eq!(RUNS.with(|slots| find(slots, site, 2)), Some(home));
            let count = &mut sites.sites[home].as_mut().unwrap().timed_from;
            std::mem::replace(count, *count + 1)
        };
        keys.into_iter().map(visit).collect()
    }

    #[test]
    fn sites_with_one_home_keep_their_own_state() {
        let keys = (1..=REACH).map(|index| index * SLOTS - 1);
        let visits = earlier_visits(keys.cycle().take(3 * REACH));
        assert_eq!(visits, [[0; REACH], [1; REACH], [2; REACH]].concat());
    }

    #[test]
    fn a_full_table_forgets_sites_but_never_mixes_them_up() {
        let visits = earlier_visits((1..10 * SLOTS).flat_map(|key| [key, key]));
        assert_eq!(visits, [0, 1].repeat(10 * SLOTS - 1));
    }

    #[test]
    fn calls_on_one_line_are_different_sites() {
        assert_ne!(CallSite::of::<u8>(), CallSite::of::<u8>());
    }
}
