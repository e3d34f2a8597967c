//! Sealing a thread's garbage, and destroying what it has beyond its pace.
//!
//! A batch is sealed when it is large or old. Values that are slow to make tend to be large or to
//! matter, so few of those wait; small ones share the cost of looking at every thread's pin.

use std::time::Duration;

use super::collect::STRIDE;
use super::pile::{Left, pile};
use super::{Collect, Garbage, Kind, Memory, epoch, reclaimer};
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
    /// Ripe, and taken out for their destructors to be run.
    surplus: Vec<Garbage>,
    /// Nothing is left that should have gone by now.
    has_kept_up: bool,
    needs_reclaimer: bool,
    plain: usize,
    unripe: usize,
    ripe_with_destructors: usize,
}

impl Memory {
    /// Seals a batch if one is due. `collect` is `Nothing` unless the caller has announced a
    /// collection. It announces the bin if that is needed.
    #[cold]
    #[inline(never)]
    pub(super) fn review(&self, collect: Collect, retired: Retired) {
        let Some((now, is_sparse)) = self.end_batch() else {
            if retired != Retired::Scraps || self.pace.unsealed.get() > 2 * BATCH {
                self.announce();
            }
            return;
        };
        let mut sealed = self.seal_bin(collect, is_sparse);
        if sealed.needs_reclaimer || (retired != Retired::Scraps && sealed.plain > FEW) {
            // Before destructors that may block.
            self.announce();
        }
        self.destroy_until(&mut sealed.surplus, now + TIME_LIMIT);
        self.hand_over(sealed.surplus);
        if sealed.has_kept_up {
            self.record().bin.note_attended();
        }
        if !self.is_pinned() {
            if retired == Retired::Destructors {
                self.bound_the_backlog(collect, now, sealed.ripe_with_destructors);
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

    fn seal_bin(&self, collect: Collect, is_sparse: bool) -> Sealed {
        let (seal, horizon) = (epoch::seal(), epoch::horizon());
        let (mut surplus, mut has_kept_up, mut unripe) = (Vec::new(), true, 0);
        let mut bin = self.open_bin();
        for kind in Kind::ALL {
            let queue = bin.queue(kind);
            let batch = queue.seal(seal);
            queue.ripen(horizon);
            // A busy thread keeps a batch to trade, which spares it most trips to the allocator.
            let excess = (queue.ripe()).saturating_sub(if is_sparse { 0 } else { batch });
            let taken = excess.min(MOST_SURPLUS) * usize::from(collect.allows(kind));
            for garbage in (0..taken).filter_map(|_| queue.pop_ripe()) {
                match kind {
                    Kind::Plain => garbage.destroy(&self.spares),
                    _ => surplus.push(garbage),
                }
            }
            has_kept_up &= taken == excess;
            unripe += queue.len() - queue.ripe();
            queue.compact();
        }
        Sealed {
            surplus,
            has_kept_up,
            needs_reclaimer: bin.needs_reclaimer(),
            plain: bin.queue(Kind::Plain).len(),
            unripe,
            ripe_with_destructors: bin.queue(Kind::User).ripe(),
        }
    }

    /// Keeps threads that make garbage from outrunning the one reclaimer.
    fn bound_the_backlog(&self, collect: Collect, now: Duration, ripe: usize) {
        if reclaimer::is_unattended() {
            // With no reclaimer, even a call that should run no destructor has to in the end.
            if (ripe > BACKLOG || pile().has_ripe()) && self.may_collect() {
                self.stand_in_for_reclaimer();
            }
        } else if pile().is_behind(now) {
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
