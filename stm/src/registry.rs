//! The table of per-thread slots, through which a token leads to its commit.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::counters::Counters;
use crate::descriptor::Descriptor;
use crate::orec::{self, Author};
use crate::reclaim::Bin;
use crate::sync::{AtomicBool, RaceBox, const_fn, repeated};

const CAPACITY: usize = if cfg!(hytm_loom) { 5 } else { orec::SLOT_LIMIT };

/// What other threads may reach of one thread. It is never freed, only passed to a later thread.
pub(crate) struct Slot {
    pub(crate) descriptor: Descriptor,
    pub(crate) counters: Counters,
    pub(crate) author: Author,
    pub(crate) bin: CachePadded<Bin>,
    taken: AtomicBool,
}

impl Slot {
    fn new(index: usize) -> Self {
        Self {
            descriptor: Descriptor::new(index),
            counters: Counters::default(),
            author: Author::of_slot(index),
            bin: CachePadded::new(Bin::new()),
            taken: AtomicBool::new(false),
        }
    }

    pub(crate) fn vacate(&self) {
        // Pairs with the swap in `claim`, to hand on the sequence number and the counts.
        self.taken.store(false, Release);
    }
}

/// Slots are made in order, so those that exist form a prefix.
pub(crate) struct Registry([RaceBox<Slot>; CAPACITY]);

impl Registry {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(repeated![RaceBox::new(); CAPACITY])
        }
    }

    /// Takes the lowest free slot.
    pub(crate) fn claim(&self) -> &Slot {
        (self.0.iter().enumerate())
            .map(|(index, slot)| slot.get_or_init(|| Slot::new(index)))
            .find(|slot| !slot.taken.load(Relaxed) && !slot.taken.swap(true, Acquire))
            .unwrap_or_else(|| panic!("more than {CAPACITY} live threads have used hytm"))
    }

    pub(crate) fn get(&self, index: usize) -> Option<&Slot> {
        self.0.get(index)?.get()
    }

    pub(crate) fn issuer_of(&self, token: u64) -> &Slot {
        self.get(orec::slot_of(token))
            .expect("a token names an existing slot")
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> + Clone {
        self.0.iter().map_while(RaceBox::get)
    }
}

#[cfg(all(test, not(hytm_loom), not(miri)))]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "more than 16384 live threads")]
    fn the_last_slot_is_reused_and_one_more_is_refused() {
        let registry = Box::new(Registry::new());
        for (index, slot) in registry.0.iter().enumerate().take(CAPACITY - 1) {
            slot.get_or_init(|| Slot::new(index))
                .taken
                .store(true, Relaxed);
        }
        let last = registry.claim();
        last.vacate();
        assert!(std::ptr::eq(last, registry.claim()));
        registry.claim();
    }
}
