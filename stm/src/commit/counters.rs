//! Event counts, kept per thread and summed on demand.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::committer::slots;

/// Something that is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event(usize);

impl Event {
    /// A software attempt was thrown away because of another transaction.
    pub const CONFLICT: Self = Self(0);
    /// A thread worked on another's commit.
    pub const HELP: Self = Self(1);
    /// A transaction registered to be woken.
    pub const SLEEP: Self = Self(2);
    /// A transaction took priority.
    pub const PRIORITY: Self = Self(3);

    /// One of twelve counts whose meaning the dispatcher chooses.
    #[inline(always)]
    pub const fn custom(index: usize) -> Self {
        assert!(index < 12);
        Self(4 + index)
    }

    /// The count over all threads, past and present.
    pub fn total(self) -> u64 {
        slots()
            .iter()
            .map(|slot| slot.counters.0[self.0].load(Relaxed))
            .sum()
    }
}

/// One thread's counts. They order nothing, so the model checker need not see them.
#[derive(Debug, Default)]
pub struct Counters([AtomicU64; 16]);

impl Counters {
    /// Counts one event. Only the owning thread writes, so no locked instruction is needed.
    #[inline]
    pub fn count(&self, event: Event) {
        let count = &self.0[event.0];
        count.store(count.load(Relaxed) + 1, Relaxed);
    }
}
