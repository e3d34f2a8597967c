//! Pins, and the horizon below which no pin is left.
//!
//! A pin announces the epoch with a plain store. That protects whatever the thread reaches through
//! something that it keeps alive by other means, since the end of that borrow orders the
//! announcement before the retirement. To follow a pointer that others may unlink at any moment,
//! the thread calls [`Participant::protect`] first. Transactions on scalars never need to.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release, SeqCst};

use crossbeam_utils::CachePadded;

use super::bin::BinSlot;
use crate::sync::{self, AtomicU64, Slot, Slots, fence, global, load_own};

const UNPINNED: u64 = u64::MAX;

global! { fn epoch() -> CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0)); }
global! { fn table() -> Slots<Record> = Slots::new(); }

/// What other threads see of one thread's memory.
pub(crate) struct Record {
    pinned_at: AtomicU64,
    /// Odd during a collection.
    collections: AtomicU64,
    pub(super) bin: BinSlot,
}

impl Record {
    /// Starts or ends a collection. Taking from a bin or the pile then publishes the start.
    #[inline]
    pub(super) fn toggle_collecting(&self) {
        // Pairs with `wait_for_collections`: the destructors of a finished one have run.
        (self.collections).store(load_own(&self.collections) + 1, Release);
    }

    /// Only the record's own thread asks.
    #[inline(always)]
    pub(super) fn is_collecting(&self) -> bool {
        load_own(&self.collections) % 2 == 1
    }

    /// Ends what a thread that will never go on has left announced.
    pub(super) fn recover(&self) {
        self.pinned_at.store(UNPINNED, Release);
        if self.is_collecting() {
            self.toggle_collecting();
        }
    }
}

pub(super) fn records() -> impl Iterator<Item = &'static Slot<Record>> {
    table().iter()
}

/// What a look at every record costs.
pub(super) fn record_count() -> usize {
    table().len()
}

/// Advances the epoch, and returns the seal for all garbage that the caller holds.
pub(super) fn seal() -> u64 {
    // Pairs with itself and with `pin`: whoever sees a later epoch sees the garbage unlinked.
    epoch().fetch_add(1, AcqRel)
}

/// Garbage is ripe if its seal is below this.
pub(super) fn horizon() -> u64 {
    let mut horizon = epoch().load(Acquire);
    // If the first pass finds a pin gone, the second finds whoever adopted it.
    for _ in 0..2 {
        // Pairs with `protect`: we see the pin, or its thread sees the garbage unlinked.
        fence(SeqCst);
        // Pairs with the stores in `pin` and `Pin::drop`: what a thread read before is done with.
        horizon = records().fold(horizon, |low, record| {
            low.min(record.pinned_at.load(Acquire))
        });
    }
    horizon
}

/// Waits until every pin that exists now has ended. The caller is not pinned.
pub(super) fn wait_for_grace() {
    let seal = seal();
    sync::poll_until(|| seal < horizon());
}

/// Waits until every collection that is under way has ended. The caller is in none.
pub(super) fn wait_for_collections() {
    for record in records() {
        let count = record.collections.load(SeqCst);
        sync::poll_until(|| count % 2 == 0 || record.collections.load(SeqCst) != count);
    }
}

/// One thread's hold on a record.
pub(crate) struct Participant(&'static Slot<Record>);

impl Participant {
    pub(crate) fn new() -> Self {
        epoch();
        Self(table().claim(|_| Record {
            pinned_at: AtomicU64::new(UNPINNED),
            collections: AtomicU64::new(0),
            bin: BinSlot::new(),
        }))
    }

    #[inline(always)]
    pub(crate) fn record(&self) -> &'static Record {
        self.0
    }

    /// Pins nest, and have to end in the reverse order.
    #[inline(always)]
    pub(crate) fn pin(&self) -> Pin {
        let pinned_at = &self.record().pinned_at;
        let outer = load_own(pinned_at);
        pinned_at.store(outer.min(epoch().load(Acquire)), Release);
        Pin { pinned_at, outer }
    }

    /// Pins a thread that is not pinned, with no guard to keep.
    #[inline(always)]
    pub(crate) fn pin_outermost(&self) {
        self.record()
            .pinned_at
            .store(epoch().load(Acquire), Release);
    }

    #[inline(always)]
    pub(crate) fn unpin_outermost(&self) {
        self.record().pinned_at.store(UNPINNED, Release);
    }

    /// Extends the pin to all that the thread finds linked from now on.
    #[inline(always)]
    pub(crate) fn protect(&self) {
        // Pairs with the fence in `horizon`.
        sync::store_load_fence();
    }

    #[inline(always)]
    pub(crate) fn is_pinned(&self) -> bool {
        load_own(&self.record().pinned_at) != UNPINNED
    }
}

impl Drop for Participant {
    fn drop(&mut self) {
        // A thread that calls `exit` may leave from anywhere.
        self.0.recover();
        self.0.vacate();
    }
}

pub(crate) struct Pin {
    pinned_at: &'static AtomicU64,
    outer: u64,
}

impl Pin {
    /// Also protects all that `other`'s pin does, provided that the caller finds out afterwards
    /// that this pin of `other`'s has not ended.
    pub(crate) fn adopt(&self, other: &Record) {
        let earliest = load_own(self.pinned_at).min(other.pinned_at.load(Acquire));
        self.pinned_at.store(earliest, Release);
        // Pairs with the second fence in `horizon`.
        fence(SeqCst);
    }
}

impl Drop for Pin {
    #[inline(always)]
    fn drop(&mut self) {
        self.pinned_at.store(self.outer, Release);
    }
}
