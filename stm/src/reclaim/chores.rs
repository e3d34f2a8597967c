//! Work that runs user code, and so waits until the thread is outside its attempt.

use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::bin::{Collect, Received, Trade};
use super::garbage::contain;
use super::{Bin, Garbage};
use crate::cell::CellRef;
use crate::local::Local;
use crate::registry::Registry;
use crate::sync;
use crate::wait::WaitList;
use crate::world::world;

/// Destructors nest this deep; what they drop beyond that is queued, so chains need no stack.
const DEEPEST_DROP: u32 = 6;
/// From this depth on, a thread takes ripe garbage only to keep its bin bounded. Destructors that
/// keep making garbage could otherwise keep it busy for ever.
const DEEPEST_COLLECTION: u32 = 2;
const BATCHES_PER_VISIT: usize = 4;

#[derive(Default)]
pub(crate) struct Chores {
    pub(crate) pending: Cell<bool>,
    /// Unlinked, and on its way to the bin.
    pub(crate) retired: RefCell<Vec<Garbage>>,
    /// Unreachable, and ready to be destroyed.
    pub(crate) due: RefCell<Vec<Garbage>>,
    to_wake: RefCell<Vec<Arc<WaitList>>>,
    /// How many destructors started by us are on the stack.
    depth: Cell<u32>,
    /// `flush` is on the stack, and looks for new garbage in `retired` and our own bin only.
    pub(super) is_flushing: Cell<bool>,
    batches: Cell<usize>,
    next_visit: Cell<usize>,
}

impl Chores {
    pub(super) fn in_destructor(&self) -> bool {
        self.depth.get() > 0
    }

    /// Leaves what the thread has retired in any bin that is free.
    pub(crate) fn bequeath(&self, registry: &Registry) {
        let retired = &mut *self.retired.borrow_mut();
        while !retired.is_empty() {
            registry.slots().for_each(|slot| slot.bin.deposit(retired));
            sync::yield_now();
        }
    }
}

/// Marks a stretch in which the thread runs destructors.
pub(super) struct Shift<'a> {
    depth: &'a Cell<u32>,
    /// Set on the outermost shift, which `flush` on other threads waits for.
    announced_in: Option<&'static Bin>,
}

impl<'a> Shift<'a> {
    #[inline]
    pub(super) fn begin(local: &'a Local) -> Self {
        let depth = &local.chores.depth;
        let announced_in = (depth.replace(depth.get() + 1) == 0).then(|| &*local.slot().bin);
        if let Some(bin) = announced_in {
            // Published by the unlock of whichever bin we then take from.
            bin.shift.store(bin.shift.load(Relaxed) + 1, Relaxed);
        }
        Self {
            depth,
            announced_in,
        }
    }
}

impl Drop for Shift<'_> {
    #[inline]
    fn drop(&mut self) {
        self.depth.set(self.depth.get() - 1);
        if let Some(bin) = self.announced_in {
            // Pairs with `Bin::current_shift`.
            bin.shift.store(bin.shift.load(Relaxed) + 1, Release);
        }
    }
}

impl Local {
    /// Arranges to wake the sleepers on a cell that a commit has written.
    #[inline]
    pub(crate) fn note_written(&self, cell: CellRef) {
        if let Some(list) = cell.wait_list() {
            sync::rarely();
            self.note_sleepers(list);
        }
    }

    #[cold]
    fn note_sleepers(&self, list: &Arc<WaitList>) {
        if !list.is_empty() {
            self.chores.to_wake.borrow_mut().push(Arc::clone(list));
            self.chores.pending.set(true);
        }
    }

    /// Destroys `garbage` after a grace period.
    pub(crate) fn retire(&self, garbage: Garbage) {
        self.chores.retired.borrow_mut().push(garbage);
        self.chores.pending.set(true);
    }

    /// Destroys `garbage` now, or as soon as the attempt or the enclosing destructor is over.
    pub(crate) fn discard(&self, garbage: Garbage) {
        if self.in_attempt() || self.chores.depth.get() >= DEEPEST_DROP {
            self.chores.due.borrow_mut().push(garbage);
            self.chores.pending.set(true);
            return;
        }
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
            let _shift = Shift::begin(self);
            garbage.destroy();
        }));
        self.do_chores();
        if let Err(payload) = outcome {
            panic::resume_unwind(payload);
        }
    }

    /// Lets `retire` hand in up to `count` items and end the attempt, and destroys as many ripe
    /// ones. Returns false, having done nothing, if that takes `do_chores`.
    #[inline(always)]
    pub(crate) fn trade(&self, count: usize, retire: impl FnOnce(&mut Trade<'_>)) -> bool {
        if self.chores.in_destructor() {
            return false;
        }
        let (_shift, mut ripe) = (Shift::begin(self), Received::default());
        match self.slot().bin.trade(count, &mut ripe) {
            Some(mut trade) => retire(&mut trade),
            None => return false,
        }
        for garbage in ripe.items.iter_mut().map_while(Option::take) {
            contain(|| garbage.destroy());
        }
        if self.chores.pending.get() {
            self.do_chores();
        }
        true
    }

    /// Wakes sleepers and runs destructors. The thread is outside any attempt.
    pub(crate) fn do_chores(&self) {
        let chores = &self.chores;
        let depth = chores.depth.get();
        if depth >= DEEPEST_DROP {
            self.pass_on();
            chores.pending.set(true);
            return;
        }
        if chores.pending.replace(false) {
            self.wake_sleepers();
            self.replace_worn_slot();
        }
        let _shift = Shift::begin(self);
        self.hand_over(if depth < DEEPEST_COLLECTION {
            Collect::Always
        } else {
            Collect::PastBacklog
        });
        while let Some(garbage) = pop(&chores.due) {
            contain(|| garbage.destroy());
        }
        if chores.pending.replace(false) {
            self.pass_on();
            self.replace_worn_slot();
            shrink(&chores.due);
            shrink(&chores.retired);
        }
    }

    /// The chores that run no destructor.
    #[inline(never)]
    fn pass_on(&self) {
        self.wake_sleepers();
        self.hand_over(Collect::Never);
    }

    fn wake_sleepers(&self) {
        while let Some(list) = pop(&self.chores.to_wake) {
            let wakeups = list.take_wakeups(&self.pin());
            wakeups.for_each(|wakeup| contain(|| wakeup.deliver()));
        }
    }

    /// Moves what is retired to the bin, and brings ripe garbage back.
    #[inline(always)]
    fn hand_over(&self, collect: Collect) {
        let retired = &mut *self.chores.retired.borrow_mut();
        if retired.is_empty() {
            return;
        }
        let due = &mut *self.chores.due.borrow_mut();
        if self.slot().bin.exchange(retired, due, collect, self) && collect == Collect::Always {
            self.visit_a_neighbour(due);
        }
        if !retired.is_empty() && !self.chores.is_flushing.get() {
            self.hand_over_elsewhere(retired, due, collect);
        }
    }

    /// A visitor has our bin, and may be stopped. Garbage kept back would be out of `flush`'s reach.
    /// A thread holds one bin at most, and we hold none, so a bin is always free.
    #[cold]
    fn hand_over_elsewhere(
        &self,
        retired: &mut Vec<Garbage>,
        due: &mut Vec<Garbage>,
        collect: Collect,
    ) {
        while !retired.is_empty() {
            for slot in world().registry.slots() {
                if !retired.is_empty() {
                    slot.bin.exchange(retired, due, collect, self);
                }
            }
            sync::spin(1);
        }
    }

    #[cold]
    fn visit_a_neighbour(&self, due: &mut Vec<Garbage>) {
        let Chores {
            batches,
            next_visit,
            ..
        } = &self.chores;
        batches.set((batches.get() + 1) % BATCHES_PER_VISIT);
        if batches.get() == 0 {
            match world()
                .registry
                .get(next_visit.replace(next_visit.get() + 1))
            {
                Some(slot) => slot.bin.visit(due, self),
                None => next_visit.set(0),
            }
        }
    }
}

/// Ends the borrow before the item is used, since user code may come back for more.
#[inline]
fn pop<T>(stack: &RefCell<Vec<T>>) -> Option<T> {
    stack.borrow_mut().pop()
}

fn shrink(stack: &RefCell<Vec<Garbage>>) {
    stack.borrow_mut().shrink_to(crate::log::OVERSIZED);
}
