//! Sends each transaction to hardware or software.
//!
//! A hardware transaction needs no lock to coexist with software: it gives up on any variable that
//! a commit owns, and stamps what it writes as a software commit would.

mod learning;

use std::any::type_name;
use std::cell::RefCell;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::{ArcSwapOption, Cache};
use hytm_htm::Rtm;
use hytm_stm::dispatch::{Cancel, Counters, Dispatch};

pub(crate) use learning::Cause;
use learning::{Learner, NEEDS_SOFTWARE, OWNED};

use crate::policy::{POLICY, Policy};
use crate::{hardware, stats};

const UNKNOWN: u8 = 0;
const ABSENT: u8 = 1;
const PRESENT: u8 = 2;
/// Only a hint that saves looking at `hardware::rtm`, so it orders nothing.
static RTM: AtomicU8 = AtomicU8::new(if cfg!(hytm_loom) { ABSENT } else { UNKNOWN });

struct PerThread {
    /// Unlike a plain load, a cache hit writes nothing.
    policy: Cache<&'static ArcSwapOption<Policy>, Option<Arc<Policy>>>,
    learner: Learner,
}

thread_local! {
    static REVIVER: hytm_htm::Reviver = const { hytm_htm::Reviver::new() };
    static THREAD: RefCell<PerThread> =
        RefCell::new(PerThread { policy: Cache::new(&POLICY), learner: Learner::default() });
}

/// Tells apart the places from which transactions are run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CallSite(usize);

impl CallSite {
    /// The closure's type separates the callers of a user's generic wrapper.
    #[inline]
    #[track_caller]
    pub(crate) fn of<F>() -> Self {
        let location = std::ptr::from_ref(Location::caller()).addr();
        Self(location.rotate_left(usize::BITS / 2) ^ type_name::<F>().as_ptr().addr())
    }
}

pub(crate) struct Dispatcher {
    site: CallSite,
}

impl Dispatcher {
    #[inline]
    pub(crate) fn new(site: CallSite) -> Self {
        Self { site }
    }
}

fn rtm() -> Option<Rtm> {
    // Other threads use software rather than wait while the first one looks.
    if RTM.load(Relaxed) == UNKNOWN
        && RTM
            .compare_exchange(UNKNOWN, ABSENT, Relaxed, Relaxed)
            .is_ok()
        && hardware::rtm().is_ok()
    {
        RTM.store(PRESENT, Relaxed);
    }
    (RTM.load(Relaxed) == PRESENT)
        .then(|| hytm_htm::detect().ok())
        .flatten()
}

/// Returns true inside a hardware transaction. An abort rolls registers and stack back to the
/// `begin` in here, even after this function has returned.
#[cold]
#[inline(never)]
fn try_hardware(site: CallSite, counters: &Counters) -> bool {
    let Some(rtm) = rtm() else { return false };
    let attempt = |thread: &RefCell<PerThread>| {
        let PerThread { policy, learner } = &mut *thread.borrow_mut();
        learner.adopt(policy.load().as_deref().copied().unwrap_or_default());
        let begin = || match rtm.begin() {
            Err(abort) if REVIVER.with(|reviver| reviver.aborted(abort)) => rtm.begin(),
            first => first,
        };
        learner.enter(site, begin, |cause| {
            counters.count(stats::abort_event(cause))
        })
    };
    // A thread that is exiting has lost its state, and uses software.
    THREAD.try_with(attempt).unwrap_or(false)
}

// SAFETY: a section is an RTM transaction, which commits as one step with the ordering of a locked
// instruction, or else is undone. Nothing here unwinds or runs a transaction.
#[allow(unsafe_code)]
unsafe impl Dispatch for Dispatcher {
    #[inline]
    fn enter_section(&mut self, counters: &Counters) -> bool {
        RTM.load(Relaxed) != ABSENT && try_hardware(self.site, counters)
    }

    #[inline]
    fn commit_section(&mut self) {
        #[inline(never)]
        fn end(site: CallSite) {
            if let Ok(rtm) = hytm_htm::detect() {
                // SAFETY: the engine calls this only in the section that `enter_section` opened.
                unsafe { rtm.end() };
            }
            REVIVER.with(hytm_htm::Reviver::committed);
            THREAD.with_borrow_mut(|thread| thread.learner.committed(site));
        }
        end(self.site);
    }

    #[inline]
    fn cancel_section(&mut self, why: Cancel) {
        #[cold]
        fn abort(why: Cancel) {
            match (hytm_htm::detect(), why) {
                (Ok(rtm), Cancel::Owned) => rtm.abort::<OWNED>(),
                (Ok(rtm), Cancel::NeedsSoftware) => rtm.abort::<NEEDS_SOFTWARE>(),
                (Err(_), _) => {}
            }
        }
        abort(why);
    }

    #[inline]
    fn committed_in_section(&mut self, counters: &Counters) {
        counters.count(stats::HARDWARE_COMMIT);
    }

    #[inline]
    fn committed_in_software(&mut self, counters: &Counters) {
        counters.count(stats::SOFTWARE_COMMIT);
    }
}
