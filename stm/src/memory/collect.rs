//! Retiring garbage, and destroying a thread's own at the same pace.
//!
//! Each new item is traded for a ripe one. Every few items the thread looks at the time, and seals
//! if it has made many or made them slowly. Values that are slow to make tend to be large or to
//! matter, so few of those wait; small ones share the cost of looking at every thread's pin.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::time::Duration;

use super::queue::ROOMY;
use super::{Garbage, Kind, Memory, epoch, pile, reclaimer};
use crate::sync;

/// The most items between looks at the time. Plain ones are small, and count a quarter.
const STRIDE: usize = if sync::CHECKING { 1 } else { 8 };
const WEIGHT: usize = 4;
/// A batch is sealed at this size or age. Both grow with the number of threads, as its cost does.
const BATCH: usize = if sync::CHECKING { 1 } else { 128 };
const BATCH_PER_THREAD: usize = if sync::CHECKING { 0 } else { 4 };
const BATCH_TIME: Duration = Duration::from_micros(20);
const BATCH_TIME_PER_THREAD: Duration = Duration::from_micros(1);
/// The most time, and items, that one call spends on garbage beyond its own share.
pub(super) const TIME_LIMIT: Duration = Duration::from_micros(200);
const MOST_SURPLUS: usize = 256;
/// So many unripe items mean that some thread is descheduled while pinned.
const BACKLOG: usize = 4096;

/// Which destructors a call may run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Collect {
    /// None.
    Nothing,
    /// Those of [`Kind::Library`], which is also what the call's own garbage is.
    Library,
    /// Any.
    Everything,
}

impl Collect {
    #[inline(always)]
    fn allows(self, kind: Kind) -> bool {
        self as u8 >= kind as u8
    }
}

#[derive(Default)]
pub(super) struct Pace {
    /// The weight of items still to come before the next look at the time.
    until_review: Cell<usize>,
    unsealed: Cell<usize>,
    sealed_at: Cell<Option<Duration>>,
    is_collecting: Cell<bool>,
    /// Taken from the bin, and about to be destroyed.
    ripe: RefCell<Vec<Garbage>>,
}

/// Announces that the thread holds garbage which `flush` cannot see. They do not nest.
pub(super) struct Collecting<'a>(&'a Memory);

impl<'a> Collecting<'a> {
    #[inline(always)]
    pub(super) fn begin(memory: &'a Memory) -> Self {
        memory.pace.is_collecting.set(true);
        memory.record().toggle_collecting();
        Self(memory)
    }
}

impl Drop for Collecting<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.record().toggle_collecting();
        self.0.pace.is_collecting.set(false);
    }
}

/// What is left to do after retiring, once the thread has unpinned.
#[must_use]
pub(crate) struct Collection<'a> {
    memory: &'a Memory,
    collect: Collect,
    /// Present if there may be destructors to run.
    collecting: Option<Collecting<'a>>,
    has_destructors: bool,
    needs_reclaimer: bool,
}

impl Memory {
    pub(super) fn is_collecting(&self) -> bool {
        self.pace.is_collecting.get()
    }

    pub(super) fn may_collect(&self) -> bool {
        !self.is_collecting() && !self.in_destructor()
    }

    /// Destroys plain garbage after a grace period. This runs no destructor.
    #[inline]
    pub(crate) fn retire_plain(&self, garbage: Garbage) {
        let item = std::iter::once((garbage, Kind::Plain));
        self.retire(item, Collect::Nothing).finish();
    }

    /// Destroys `items`, which have been unlinked, after a grace period.
    #[inline(always)]
    pub(crate) fn retire(
        &self,
        items: impl Iterator<Item = (Garbage, Kind)>,
        collect: Collect,
    ) -> Collection<'_> {
        let (mut count, mut weight) = (0, 0);
        let (mut collecting, mut has_destructors) = (None, false);
        let mut bin = self.open_bin();
        for (garbage, kind) in items {
            count += 1;
            if kind == Kind::Plain {
                weight += 1;
                let queue = bin.queue(Kind::Plain);
                if let Some(ripe) = queue.pop_ripe() {
                    ripe.destroy(&self.spares);
                }
                queue.push(garbage);
                continue;
            }
            weight += WEIGHT;
            if !has_destructors && collect != Collect::Nothing && self.may_collect() {
                collecting = Some(Collecting::begin(self));
            }
            has_destructors = true;
            let queue = bin.queue(match collect {
                Collect::Library => Kind::Library,
                _ => kind,
            });
            if let Some(ripe) = collecting.as_ref().and_then(|_| queue.pop_ripe()) {
                self.pace.ripe.borrow_mut().push(ripe);
            }
            queue.push(garbage);
        }
        let pace = &self.pace;
        pace.unsealed.set(pace.unsealed.get() + count);
        (pace.until_review).set(pace.until_review.get().saturating_sub(weight));
        Collection {
            memory: self,
            collect,
            collecting,
            has_destructors,
            needs_reclaimer: has_destructors || bin.queue(Kind::Plain).capacity() > ROOMY,
        }
    }

    #[inline]
    pub(super) fn announce(&self) {
        if self.record().bin.announce() {
            self.request_reclaimer();
        }
    }

    /// If a batch is due, returns the time and whether the thread makes garbage only now and then.
    fn end_batch(&self) -> Option<(Duration, bool)> {
        let (pace, now, threads) = (&self.pace, sync::uptime(), epoch::record_count());
        let longest = BATCH_TIME + BATCH_TIME_PER_THREAD * threads as u32;
        let is_late = (pace.sealed_at.get()).is_none_or(|at| now.saturating_sub(at) >= longest);
        let is_sparse = is_late && pace.unsealed.get() <= STRIDE;
        (pace.until_review).set(if is_sparse { 1 } else { STRIDE * WEIGHT });
        if !is_late && pace.unsealed.get() < BATCH.max(BATCH_PER_THREAD * threads) {
            return None;
        }
        pace.unsealed.set(0);
        pace.sealed_at.set(Some(now));
        Some((now, is_sparse))
    }
}

impl Collection<'_> {
    /// Runs destructors. Unless the garbage was plain or `Collect::Nothing` was given, the caller
    /// is outside any attempt.
    #[inline(always)]
    pub(crate) fn finish(mut self) {
        let memory = self.memory;
        if self.collecting.is_some() {
            // No other call touches the list while this one is collecting.
            let mut ripe = memory.pace.ripe.borrow_mut();
            while let Some(garbage) = ripe.pop() {
                memory.destroy_bounded(garbage);
            }
        }
        if memory.pace.until_review.get() == 0 {
            self.review();
        }
        if self.needs_reclaimer {
            memory.announce();
        }
    }

    #[cold]
    #[inline(never)]
    fn review(&mut self) {
        let memory = self.memory;
        let Some((now, is_sparse)) = memory.end_batch() else {
            return;
        };
        let collect = match self.collecting {
            Some(_) => self.collect,
            None => Collect::Nothing,
        };
        let deadline = now + TIME_LIMIT;
        let (seal, horizon) = (epoch::seal(), epoch::horizon());

        let mut surplus = VecDeque::new();
        let mut bin = memory.open_bin();
        let (mut has_kept_up, mut unripe) = (true, 0);
        for kind in Kind::ALL {
            let queue = bin.queue(kind);
            let batch = queue.seal(seal);
            queue.ripen(horizon);
            // A busy thread keeps a batch to trade, which spares it most trips to the allocator.
            let kept = if is_sparse { 0 } else { batch };
            let excess = queue.ripe().saturating_sub(kept);
            let taken = excess.min(MOST_SURPLUS) * usize::from(collect.allows(kind));
            for garbage in (0..taken).filter_map(|_| queue.pop_ripe()) {
                match kind {
                    Kind::Plain => garbage.destroy(&memory.spares),
                    _ => surplus.push_back(garbage),
                }
            }
            has_kept_up &= taken == excess;
            unripe += queue.len() - queue.ripe();
            queue.shrink();
        }
        let is_piling_up = bin.queue(Kind::User).ripe() > BACKLOG;
        self.needs_reclaimer = bin.needs_reclaimer();
        drop(bin);

        if self.collecting.is_some() {
            // Before destructors that may block.
            if self.needs_reclaimer {
                memory.announce();
            }
            memory.destroy_until(&mut surplus, deadline);
            memory.pace.ripe.borrow_mut().shrink_to(ROOMY);
        }
        if !surplus.is_empty() {
            let mut bin = memory.open_bin();
            (surplus.into_iter()).for_each(|rest| bin.queue(Kind::User).put_back_ripe(rest));
            self.needs_reclaimer = true;
        } else if has_kept_up {
            memory.record().bin.note_attended();
        }
        self.bound_the_backlog(collect, now, is_piling_up);
        if unripe > BACKLOG + BATCH_PER_THREAD * epoch::record_count() && !memory.is_pinned() {
            sync::yield_now();
        }
    }

    /// Keeps threads that make garbage from outrunning the one reclaimer.
    fn bound_the_backlog(&self, collect: Collect, now: Duration, is_piling_up: bool) {
        let memory = self.memory;
        if !self.has_destructors || memory.is_pinned() {
            return;
        }
        if reclaimer::is_unattended() {
            // With no reclaimer, even a call that should run no destructor has to in the end.
            if is_piling_up && memory.may_collect() {
                memory.stand_in_for_reclaimer();
            }
        } else if pile::pile().is_behind(now) {
            match collect {
                Collect::Everything => _ = pile::pile().work(memory, now + TIME_LIMIT),
                Collect::Nothing if memory.may_collect() => sync::sleep(TIME_LIMIT),
                _ => {}
            }
        }
    }
}
