//! Sends each transaction one of three [`Way`]s, and carries out the hardware ones.
//!
//! A hardware transaction needs no lock to coexist with software: it gives up on any variable that
//! a commit owns, and stamps what it writes as a software commit would.
//!
//! | module | decides |
//! | --- | --- |
//! | [`gate`] | whether this process uses hardware at all |
//! | [`table`] | where a thread keeps each call site's plan |
//! | [`learner`] | that plan, from aborts and times |
//! | [`site`], [`tries`] | what one transaction does after an abort |

pub(crate) mod gate;
mod learner;
mod site;
mod table;
mod tries;

use hytm_htm::{Abort, Reviver, Rtm};
use hytm_stm::dispatch::{Cancel, Counters, Dispatch};

pub(crate) use learner::Way;
use site::Next;
pub(crate) use table::CallSite;
pub(crate) use tries::Cause;
use tries::{NEEDS_SOFTWARE, OWNED, Tries};

use crate::stats;

/// Serves one call.
pub(crate) struct Dispatcher {
    site: CallSite,
    /// The first way that the call has not given up on.
    way: Way,
    /// When the call began, if it is being timed.
    started: Option<u64>,
}

impl Dispatcher {
    #[inline(always)]
    pub(crate) fn new(site: CallSite) -> Self {
        Self {
            site,
            way: Way::Helping,
            started: None,
        }
    }

    /// Returns true inside a section for the whole closure.
    #[inline(always)]
    fn enter_whole(&mut self, counters: &Counters) -> bool {
        let gate = gate::get();
        if gate == gate::CLOSED {
            return false;
        }
        match table::follow(self.site, gate) {
            Some(Way::Whole) => self.begin(Way::Whole, counters),
            Some(_) => false,
            None => self.enter_unplanned(gate, counters),
        }
    }

    #[inline(never)]
    fn enter_unplanned(&mut self, gate: u32, counters: &Counters) -> bool {
        let (way, is_timed) = table::plan(self.site, gate);
        (self.way, self.started) = (way, is_timed.then(ticks));
        way == Way::Whole && self.begin(way, counters)
    }

    /// An abort rolls registers and stack back to here, even after this function has returned.
    #[inline(always)]
    fn begin(&mut self, way: Way, counters: &Counters) -> bool {
        match rtm().begin() {
            Ok(()) => true,
            Err(abort) => self.persist(way, abort, counters),
        }
    }

    #[cold]
    #[inline(never)]
    fn persist(&mut self, way: Way, mut abort: Abort, counters: &Counters) -> bool {
        let mut tries = Tries::default();
        loop {
            counters.count(stats::abort_event(Cause::of(abort)));
            let next = table::interrupt(self.site, |site| {
                site.aborted(way, abort, &mut tries, Reviver::aborted)
            });
            match next.unwrap_or(Next::FallTo(Way::Helping)) {
                Next::TryAgain { spins } => (0..spins).for_each(|_| std::hint::spin_loop()),
                Next::FallTo(later) => {
                    self.way = later;
                    return false;
                }
            }
            match rtm().begin() {
                Ok(()) => return true,
                Err(another) => abort = another,
            }
        }
    }

    #[inline(always)]
    fn committed(&mut self, way: Way, counters: &Counters) {
        #[cold]
        fn report_time(site: CallSite, start: u64) {
            let end = ticks();
            table::interrupt(site, |site| site.learner.timed(start, end));
        }
        counters.count(stats::commit_event(way));
        if let Some(start) = self.started {
            report_time(self.site, start);
        }
    }
}

/// Only for a call that has been planned a hardware way.
#[inline(always)]
#[allow(unsafe_code)]
fn rtm() -> Rtm {
    // SAFETY: a site gets a learner, and so a plan, only after `hardware::rtm` has found RTM.
    unsafe { Rtm::assume_present() }
}

/// The time-stamp counter, read after all earlier instructions and before all later ones.
#[allow(unsafe_code)]
fn ticks() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has these instructions.
    unsafe {
        use std::arch::x86_64::{_mm_lfence, _rdtsc};
        _mm_lfence();
        let ticks = _rdtsc();
        _mm_lfence();
        ticks
    }
    #[cfg(not(target_arch = "x86_64"))]
    unreachable!("only sites that may use RTM are timed")
}

// SAFETY: a section is an RTM transaction, which commits as one step with the ordering of a locked
// instruction, or else is undone. Nothing here unwinds or runs a transaction.
#[allow(unsafe_code)]
unsafe impl Dispatch for Dispatcher {
    #[inline(always)]
    fn enter_section(&mut self, counters: &Counters) -> bool {
        self.enter_whole(counters)
    }

    #[inline(always)]
    fn enter_commit_section(&mut self, counters: &Counters) -> bool {
        self.way == Way::CommitOnly && self.begin(Way::CommitOnly, counters)
    }

    #[inline(always)]
    fn commit_section(&mut self) {
        // SAFETY: the engine calls this only in a section that this dispatcher opened.
        unsafe { rtm().end() };
    }

    #[inline]
    fn cancel_section(&mut self, why: Cancel) {
        match why {
            Cancel::Owned => rtm().abort::<OWNED>(),
            Cancel::NeedsSoftware => rtm().abort::<NEEDS_SOFTWARE>(),
        }
    }

    #[inline(always)]
    fn committed_in_section(&mut self, counters: &Counters) {
        self.committed(Way::Whole, counters);
    }

    #[inline(always)]
    fn committed_in_commit_section(&mut self, counters: &Counters) {
        self.committed(Way::CommitOnly, counters);
    }

    #[inline(always)]
    fn committed_in_software(&mut self, counters: &Counters) {
        self.committed(Way::Helping, counters);
    }
}
