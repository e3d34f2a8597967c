//! Running destructors that may drop more, with bounded stack and, in a collection, bounded time.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use super::queue::ROOMY;
use super::{Garbage, Memory, pile};
use crate::sync::{self, contain};

/// Destructors nest this deep. What they drop beyond that is deferred, so chains need no stack.
const DEEPEST: u32 = 4;
/// How many more values one collected item may take with it. The rest go to the pile.
const MOST_NESTED: usize = if sync::CHECKING { 1 } else { 64 };

#[derive(Default)]
pub(super) struct Destructors {
    /// How many that we started are on the stack.
    depth: Cell<u32>,
    /// This thread's own work, which it does before its outermost call returns.
    deferred: RefCell<Vec<Garbage>>,
    /// In a collection, how many more values the current item may take with it.
    allowance: Cell<Option<usize>>,
    past_allowance: RefCell<Vec<Garbage>>,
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
            Some(0) => return destructors.past_allowance.borrow_mut().push(garbage),
            left => destructors.allowance.set(left.map(|left| left - 1)),
        }
        if destructors.depth.get() >= DEEPEST {
            return self.defer(garbage);
        }
        let _level = Level::enter(self);
        garbage.destroy(&self.spares);
    }

    pub(super) fn in_destructor(&self) -> bool {
        self.destructors.depth.get() > 0
    }

    /// Destroys an item of a collection, and all that goes with it.
    pub(super) fn destroy_whole(&self, garbage: Garbage) {
        let outer = self.destructors.allowance.take();
        self.destroy_contained(garbage);
        self.destructors.allowance.set(outer);
    }

    /// Destroys an item of a collection, and a bounded share of what goes with it.
    #[inline(always)]
    pub(super) fn destroy_bounded(&self, garbage: Garbage) {
        let allowance = &self.destructors.allowance;
        allowance.set(Some(MOST_NESTED));
        self.destroy_contained(garbage);
        if allowance.take() == Some(0) {
            self.hand_over_the_rest();
        }
    }

    #[inline(always)]
    fn destroy_contained(&self, garbage: Garbage) {
        let _level = Level::enter(self);
        contain(|| garbage.destroy(&self.spares));
    }

    #[cold]
    fn hand_over_the_rest(&self) {
        let rest = self.destructors.past_allowance.take();
        if !rest.is_empty() {
            pile::pile().add_ripe(rest.into());
            self.request_reclaimer();
        }
    }

    /// Destroys items from the front until none is left, or `deadline` has passed.
    pub(super) fn destroy_until(&self, items: &mut VecDeque<Garbage>, deadline: Duration) {
        while let Some(garbage) = items.pop_front() {
            self.destroy_bounded(garbage);
            if sync::uptime() >= deadline {
                break;
            }
        }
    }
}
