//! Sealing a thread's garbage, and destroying what it has beyond its pace.
//!
//! A batch is sealed when it is large or old. Values that are slow to make tend to be large or to
//! matter, so few of those wait; small ones share the cost of looking at every thread's pin.

use std::time::Duration;

use super::collect::STRIDE;
use super::pile::{Left, pile};
use super::{Collect, Kind, Memory, epoch, reclaimer};
use crate::sync;

/// A batch is sealed at this size or age. Both grow with the number of threads, as its cost does.
const BATCH: usize = if sync::CHECKING { 1 } else { 128 };
const BATCH_PER_THREAD: usize = if sync::CHECKING { 0 } else { 4 };
const BATCH_TIME: Duration = Duration::from_micros(20);
const BATCH_TIME_PER_THREAD: Duration = Duration::from_micros(1);
/// The most time, and items, that one call spends on garbage beyond its own share.
pub(super) const TIME_LIMIT: Duration = Duration::from_micros(200);
const MOST_SURPLUS: usize = 256;
/// So many items left waiting mean that the thread, or the reclaimer, cannot get at them.
const BACKLOG: usize = 4096;
/// How long the reclaimer may have had work without a break before those who caused it help, and
/// before everybody does.
const BEHIND: Duration = Duration::from_millis(500);
const FAR_BEHIND: Duration = Duration::from_secs(5);

/// So many plain values may stay with an idle thread.
const FEW: usize = 32;

/// What the call under review has retired.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Retired {
    /// Cells and the like, of which a batch or two are too small to start a thread for.
    Scraps,
    PlainValues,
    Destructors,
}

/// What a bin holds once its batch has been sealed.
struct Sealed {
    /// For each kind, how many ripe items it has beyond those kept for trading.
    surplus: [usize; Kind::ALL.len()],
    /// Whatever becomes of its users' values.
    needs_reclaimer: bool,
    plain: usize,
    unripe: usize,
    with_destructors: usize,
}

impl Memory {
    /// Seals a batch if one is due. `collect` is `Nothing` unless the caller has announced a
    /// collection. It announces the bin if that is needed.
    #[cold]
    #[inline(never)]
    pub(super) fn review(&self, collect: Collect, retired: Retired) {
        if retired == Retired::Scraps && self.is_destroying_bounded() {
            // A review this deep would take too much stack. One follows the end of the allowance.
            return self.end_allowance_if(self.pace.unsealed.get() > 2 * BATCH);
        }
        let Some((now, is_sparse)) = self.end_batch() else {
            if retired != Retired::Scraps || self.pace.unsealed.get() > 2 * BATCH {
                self.announce();
            }
            return;
        };
        let sealed = self.seal_bin(is_sparse);
        let is_to_destroy_all = collect == Collect::Everything
            && sealed.with_destructors == sealed.surplus[Kind::User as usize]
            && sealed.with_destructors <= STRIDE;
        // Before destructors, which may block. A program that leaves nothing starts no thread.
        if sealed.needs_reclaimer
            || (sealed.with_destructors > 0 && !is_to_destroy_all)
            || (retired != Retired::Scraps && sealed.plain > FEW)
        {
            self.announce();
        }
        let mut has_kept_up = true;
        for (kind, surplus) in Kind::ALL.into_iter().zip(sealed.surplus) {
            has_kept_up &= surplus == 0
                || (collect.allows(kind) && self.destroy_surplus(kind, surplus, now + TIME_LIMIT));
        }
        if has_kept_up {
            self.record().bin.note_attended();
        } else {
            self.announce();
        }
        if !self.is_pinned() {
            if retired == Retired::Destructors {
                self.bound_the_backlog(collect, now, sealed.with_destructors);
            }
            // Some thread is descheduled while pinned.
            if sealed.unripe > BACKLOG + BATCH_PER_THREAD * epoch::record_count() {
                sync::yield_now();
            }
        }
    }

    /// If a batch is due, returns the time and whether the thread makes garbage slowly.
    fn end_batch(&self) -> Option<(Duration, bool)> {
        let (pace, now, threads) = (&self.pace, sync::uptime(), epoch::record_count());
        let longest = BATCH_TIME + BATCH_TIME_PER_THREAD * threads as u32;
        let is_long_ago = |time: Duration| now.saturating_sub(time) >= longest;
        let has_paused = pace.reviewed_at.replace(Some(now)).is_none_or(is_long_ago);
        let unsealed = pace.unsealed.get();
        if !has_paused
            && !is_long_ago(pace.sealed_at.get())
            && unsealed < BATCH.max(BATCH_PER_THREAD * threads)
        {
            pace.review_at.set(unsealed + STRIDE);
            return None;
        }
        // One large transaction is no sign of slow values.
        let is_sparse = has_paused && unsealed < pace.review_at.get() + 4 * STRIDE;
        pace.review_at.set(if is_sparse { 1 } else { STRIDE });
        pace.unsealed.set(0);
        pace.sealed_at.set(now);
        Some((now, is_sparse))
    }

    fn seal_bin(&self, is_sparse: bool) -> Sealed {
        let (seal, horizon) = (epoch::seal(), epoch::horizon());
        let (mut surplus, mut unripe) = ([0; Kind::ALL.len()], 0);
        let mut bin = self.open_bin();
        for kind in Kind::ALL {
            let queue = bin.queue(kind);
            let batch = queue.seal(seal);
            queue.ripen(horizon);
            // A busy thread keeps a batch to trade, which spares it most trips to the allocator.
            let mut excess = (queue.ripe()).saturating_sub(if is_sparse { 0 } else { batch });
            if kind == Kind::Plain {
                let freed = excess.min(MOST_SURPLUS);
                let plain = (0..freed).filter_map(|_| queue.pop_ripe());
                plain.for_each(|garbage| garbage.destroy(&self.spares));
                excess -= freed;
            }
            surplus[kind as usize] = excess;
            unripe += queue.len() - queue.ripe();
            queue.compact();
        }
        Sealed {
            surplus,
            needs_reclaimer: bin.needs_reclaimer(),
            plain: bin.queue(Kind::Plain).len(),
            unripe,
            with_destructors: bin.queue(Kind::User).len(),
        }
    }

    /// Returns whether it got through them all. Each stays in the bin until its turn.
    fn destroy_surplus(&self, kind: Kind, surplus: usize, deadline: Duration) -> bool {
        if kind == Kind::Plain {
            return false;
        }
        for left in (0..surplus).rev().take(MOST_SURPLUS) {
            let garbage = self.open_bin().queue(kind).pop_ripe();
            self.destroy_bounded(garbage.into_iter());
            if left == 0 || sync::uptime() >= deadline {
                return left == 0;
            }
        }
        false
    }

    /// Keeps threads that make garbage from outrunning the one reclaimer. Those that have left it
    /// little are asked last, since another's garbage can be slow to free.
    fn bound_the_backlog(&self, collect: Collect, now: Duration, in_bin: usize) {
        let is_a_cause = self.pace.has_handed_over.take() || in_bin > BACKLOG;
        let behind = pile().behind_by(now);
        if reclaimer::is_unattended() {
            // With no reclaimer, even a call that should run no destructor has to in the end.
            if (is_a_cause || behind.is_some()) && self.may_collect() {
                self.stand_in_for_reclaimer();
            }
        } else if behind > Some(if is_a_cause { BEHIND } else { FAR_BEHIND }) {
            if collect == Collect::Everything {
                if pile().work(self, now + TIME_LIMIT) != Left::Nothing {
                    self.request_reclaimer();
                }
            } else if self.may_collect() {
                sync::sleep(TIME_LIMIT);
            }
        }
    }
}
