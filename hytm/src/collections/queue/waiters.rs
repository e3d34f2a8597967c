//! A guess at whether several operations are waiting at one end of a queue.

use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

/// Attempts that blocked, less those that got through.
///
/// It decides only whether marking the status is worth its cost, so it may be wrong, and needs no
/// ordering or locked instruction. Too high a count runs down by one with each operation. Too low
/// a count wakes sleepers in vain, and they raise it.
#[derive(Default)]
pub(super) struct Waiters(CachePadded<AtomicU16>);

impl Waiters {
    /// Counts an attempt that blocked, and says whether others seem to be waiting too.
    pub(super) fn arrive(&self) -> bool {
        let count = self.0.load(Relaxed);
        self.0.store(count.saturating_add(1), Relaxed);
        count > 0
    }

    /// Counts an attempt that got through, and says whether others seem to be waiting still.
    #[inline]
    pub(super) fn leave(&self) -> bool {
        let count = self.0.load(Relaxed);
        if count > 0 {
            self.0.store(count - 1, Relaxed);
        }
        count > 1
    }
}
