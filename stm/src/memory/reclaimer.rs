//! The background thread that destroys what busy or idle threads leave, and its stand-in.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use super::collect::Collecting;
use super::pile::{Left, pile};
use super::review::TIME_LIMIT;
use super::{Memory, epoch};
use crate::sync::{self, Background};

/// The time between visits to the bins. A neglected one is taken at the second.
const VISIT_PERIOD: Duration = Duration::from_millis(10);
/// How soon unripe garbage is first looked at again. It may be holding a growing chain alive.
const FIRST_RECHECK: Duration = Duration::from_micros(200);
const LONGEST_RECHECK: Duration = Duration::from_millis(20);
/// A stand-in visits after this long, or after so many calls that the cost is spread thin.
const STAND_IN_PERIOD: Duration = Duration::from_millis(1);
const STAND_IN_CALLS: u64 = if sync::CHECKING { 1 } else { 64 };

static THREAD: Background = Background::new("hytm-reclaimer");
/// Like `Background`'s notification: set after publishing work, and cleared before looking for it.
static IS_UNATTENDED: AtomicBool = AtomicBool::new(false);

/// Whether there is garbage to destroy, and no thread can be started for it.
#[inline(always)]
pub(crate) fn is_unattended() -> bool {
    IS_UNATTENDED.load(Relaxed)
}

/// In the child of a `fork`, the next transaction takes up what the parent had announced.
pub(super) fn forget() {
    IS_UNATTENDED.fetch_or(THREAD.is_running(), SeqCst);
    THREAD.forget();
}

impl Memory {
    #[cold]
    pub(super) fn request_reclaimer(&self) {
        if !THREAD.request(self.reclaimer_main) {
            IS_UNATTENDED.store(true, SeqCst);
        }
    }

    pub(crate) fn run_reclaimer(&self) {
        let (mut next_visit, mut busy_at) = (Duration::ZERO, sync::uptime());
        let (mut has_bins, mut recheck) = (false, FIRST_RECHECK);
        loop {
            has_bins |= THREAD.begin_round();
            let now = sync::uptime();
            if has_bins && now >= next_visit {
                has_bins = pile().visit_bins();
                next_visit = now + VISIT_PERIOD;
                if !has_bins {
                    recheck = FIRST_RECHECK;
                }
            }
            let left = self.work_on_pile(now + VISIT_PERIOD / 2);
            if has_bins || left != Left::Nothing {
                busy_at = now;
            } else if now >= busy_at + Background::LINGER && THREAD.try_stop() {
                return;
            }
            let mut pause = match left {
                Left::Ripe => continue,
                Left::ForLater => recheck,
                Left::Nothing => Background::LINGER,
            };
            recheck = match left {
                Left::ForLater => LONGEST_RECHECK.min(recheck * 2),
                _ => FIRST_RECHECK,
            };
            if has_bins {
                pause = pause.min(next_visit.saturating_sub(sync::uptime()));
            }
            self.spares.free_all();
            THREAD.pause(pause);
        }
    }

    fn work_on_pile(&self, deadline: Duration) -> Left {
        let _collecting = Collecting::begin(self);
        pile().work(self, deadline)
    }

    /// Does a little of the reclaimer's work. The caller is outside any attempt.
    #[cold]
    pub(crate) fn stand_in_for_reclaimer(&self) {
        // These only ration the work, so a lost update does no harm.
        static CALLS: AtomicU64 = AtomicU64::new(0);
        static VISITED_AT: AtomicU64 = AtomicU64::new(0);
        let (now, calls) = (sync::uptime(), CALLS.load(Relaxed) + 1);
        let is_due = calls >= STAND_IN_CALLS + epoch::record_count() as u64
            || now >= Duration::from_micros(VISITED_AT.load(Relaxed)) + STAND_IN_PERIOD;
        CALLS.store(calls, Relaxed);
        if !is_due || !self.may_collect() {
            return;
        }
        CALLS.store(0, Relaxed);
        VISITED_AT.store(now.as_micros() as u64, Relaxed);
        IS_UNATTENDED.store(false, SeqCst);
        if THREAD.request(self.reclaimer_main) {
            return;
        }
        // The second visit takes every bin, since the next call may be far off.
        if pile().visit_bins() && pile().visit_bins() {
            self.request_reclaimer();
        }
        let left = self.work_on_pile(now + TIME_LIMIT);
        if left == Left::Ripe {
            VISITED_AT.store(0, Relaxed);
        }
        if left != Left::Nothing {
            self.request_reclaimer();
        }
    }
}
