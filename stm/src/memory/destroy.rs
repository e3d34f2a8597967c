//! Running destructors that may drop more, with bounded stack and, in a collection, bounded time.

use std::cell::{Cell, RefCell};
use std::mem;
use std::time::Duration;

use super::queue::ROOMY;
use super::review::Retired;
use super::{Collect, Garbage, Memory, pile};
use crate::sync::{self, contain};

/// Destructors nest this deep. What they drop beyond that is deferred, so chains need no stack.
const DEEPEST: u32 = 3;
/// How many more values one collected item may take with it. The rest go to the pile.
const MOST_NESTED: usize = if sync::CHECKING { 1 } else { 64 };

const UNLIMITED: usize = usize::MAX;

pub(super) struct Destructors {
    /// How many that we started are on the stack.
    depth: Cell<u32>,
    /// This thread's own work, which it does before its outermost call returns.
    deferred: RefCell<Vec<Garbage>>,
    /// In a collection, how many more values the current items may take with them.
    allowance: Cell<usize>,
    past_allowance: RefCell<Vec<Garbage>>,
}

impl Default for Destructors {
    fn default() -> Self {
        Self {
            depth: Cell::new(0),
            deferred: RefCell::default(),
            allowance: Cell::new(UNLIMITED),
            past_allowance: RefCell::default(),
        }
    }
}

/// One level of destructors. Leaving it does the work that it deferred.
struct Level<'a>(&'a Memory);

impl<'a> Level<'a> {
    #[inline(always)]
    fn enter(memory: &'a Memory) -> Self {
        let depth = &memory.destructors.depth;
        depth.set(depth.get() + 1);
        Self(memory)
    }
}

impl Drop for Level<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let depth = &self.0.destructors.depth;
        depth.set(depth.get() - 1);
        self.0.run_deferred();
    }
}

impl Memory {
    /// Has `run_deferred` destroy something that no other thread can reach.
    pub(crate) fn defer(&self, garbage: Garbage) {
        self.destructors.deferred.borrow_mut().push(garbage);
    }

    /// The caller is outside any attempt.
    #[inline(always)]
    pub(crate) fn run_deferred(&self) {
        if !self.destructors.deferred.borrow().is_empty() {
            self.run_deferred_slowly();
        }
    }

    #[cold]
    fn run_deferred_slowly(&self) {
        let Destructors {
            depth, deferred, ..
        } = &self.destructors;
        if depth.get() >= DEEPEST {
            return;
        }
        depth.set(depth.get() + 1);
        // Out of the list first: a call that one destructor makes must not run the next.
        let mut batch = deferred.take();
        while !batch.is_empty() {
            for garbage in batch.drain(..) {
                contain(|| garbage.destroy(&self.spares));
            }
            mem::swap(&mut batch, &mut deferred.borrow_mut());
        }
        if batch.capacity() <= ROOMY {
            deferred.replace(batch);
        }
        deferred.borrow_mut().shrink_to(ROOMY);
        depth.set(depth.get() - 1);
    }

    /// Destroys a `Send` value that the caller has dropped, at once if it can. A panic is passed
    /// on. The caller is outside any attempt.
    #[inline]
    pub(crate) fn destroy_dropped(&self, garbage: Garbage) {
        let destructors = &self.destructors;
        match destructors.allowance.get() {
            UNLIMITED => {}
            0 => return destructors.past_allowance.borrow_mut().push(garbage),
            left => destructors.allowance.set(left - 1),
        }
        if destructors.depth.get() >= DEEPEST {
            return self.defer(garbage);
        }
        let _level = Level::enter(self);
        garbage.destroy(&self.spares);
    }

    #[inline(always)]
    pub(super) fn in_destructor(&self) -> bool {
        self.destructors.depth.get() > 0
    }

    /// Destroys items of a collection, and all that goes with them.
    pub(super) fn destroy_whole(&self, items: impl Iterator<Item = Garbage>) {
        let outer = self.destructors.allowance.replace(UNLIMITED);
        items.for_each(|garbage| self.destroy_contained(std::iter::once(garbage)));
        self.destructors.allowance.set(outer);
    }

    /// Destroys a few items of a collection, and a bounded share of what goes with them.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn destroy_bounded(&self, items: impl ExactSizeIterator<Item = Garbage>) {
        if items.len() > 0 {
            let allowance = &self.destructors.allowance;
            allowance.set(MOST_NESTED * items.len());
            self.destroy_contained(items);
            if allowance.replace(UNLIMITED) == 0 {
                self.hand_over_the_rest();
            }
        }
    }

    #[inline(always)]
    fn destroy_contained(&self, items: impl Iterator<Item = Garbage>) {
        let _level = Level::enter(self);
        for garbage in items {
            contain(|| garbage.destroy(&self.spares));
        }
    }

    pub(super) fn is_destroying_bounded(&self) -> bool {
        self.destructors.allowance.get() != UNLIMITED
    }

    /// Uses up the allowance of the items that are being destroyed, if they have left too much.
    pub(super) fn end_allowance_if(&self, is_too_much: bool) {
        if is_too_much {
            self.destructors.allowance.set(0);
        }
    }

    #[cold]
    fn hand_over_the_rest(&self) {
        self.review(Collect::Nothing, Retired::Scraps);
        let rest = self.destructors.past_allowance.take();
        if !rest.is_empty() {
            self.pace.has_handed_over.set(true);
            pile::pile().add_ripe(rest);
            self.request_reclaimer();
        }
    }

    /// Destroys items from the front until none is left, or `deadline` has passed.
    pub(super) fn destroy_until(&self, items: &mut Vec<Garbage>, deadline: Duration) {
        items.reverse();
        while let Some(garbage) = items.pop() {
            self.destroy_bounded(std::iter::once(garbage));
            if !items.is_empty() && sync::uptime() >= deadline {
                return items.reverse();
            }
        }
    }
}
