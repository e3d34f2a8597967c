//! The sleepers on one cell: a lock-free list, so that a stopped thread blocks no committer.
//!
//! Nodes are pushed at the head. To remove one, a thread tags its `next` pointer, which stops
//! anyone unlinking its successor through it, and then swings the predecessor past it.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use std::sync::{Arc, OnceLock};

use crossbeam_epoch::{Atomic, Guard, Owned, Shared};

use super::waiter::{Waiter, Wakeup};
use crate::reclaim::Garbage;
use crate::sync::{AtomicU64, fence};

struct Node {
    waiter: Arc<Waiter>,
    next: Atomic<Node>,
}

pub(crate) struct WaitList {
    head: Atomic<Node>,
    /// Never less than the number of nodes.
    len: AtomicU64,
    /// Sleepers that have left since the last sweep, perhaps leaving a node behind.
    departures: AtomicU64,
    /// The cell's memory, once only sleepers can reach it.
    cell: OnceLock<Garbage>,
}

impl WaitList {
    pub(crate) fn new() -> Self {
        Self {
            head: Atomic::null(),
            len: AtomicU64::new(0),
            departures: AtomicU64::new(0),
            cell: OnceLock::new(),
        }
    }

    /// A committer asks after taking the cell; a sleeper counts itself in before checking it.
    pub(crate) fn is_empty(&self) -> bool {
        self.len.load(SeqCst) == 0
    }

    pub(super) fn push(&self, waiter: Arc<Waiter>, guard: &Guard) {
        self.len.fetch_add(1, SeqCst);
        let mut node = Owned::new(Node {
            waiter,
            next: Atomic::null(),
        });
        loop {
            let head = self.head.load(Acquire, guard);
            node.next.store(head, Relaxed);
            // Pairs with the loads in `sweep`, to publish the node.
            match self
                .head
                .compare_exchange(head, node, AcqRel, Acquire, guard)
            {
                Ok(_) => return,
                Err(failed) => node = failed.new,
            }
        }
    }

    /// Empties the list, and returns the wake-ups to deliver, oldest first.
    pub(crate) fn take_wakeups(&self, guard: &Guard) -> impl Iterator<Item = Wakeup> + use<> {
        // Pairs with the fence in `Subscription::new`: we see its node, or it sees our commit.
        fence(SeqCst);
        let mut wakeups = Vec::new();
        self.sweep(guard, |waiter| wakeups.extend(waiter.finish()));
        wakeups.into_iter().rev()
    }

    /// Notes that a sleeper has left. Sweeping only when half have keeps leaving O(1) on average,
    /// and the last to leave always sweeps.
    pub(super) fn depart(&self, guard: &Guard) {
        let mut departures = self.departures.fetch_add(1, SeqCst) + 1;
        while departures > 0 && departures * 2 >= self.len.load(SeqCst) {
            self.departures.swap(0, SeqCst);
            self.sweep(guard, |_| {});
            departures = self.departures.load(SeqCst);
        }
    }

    /// Visits each node, and unlinks those that are then done.
    fn sweep(&self, guard: &Guard, mut visit: impl FnMut(&Waiter)) {
        let mut link = &self.head;
        let mut current = link.load(Acquire, guard);
        // SAFETY: a node is freed only a grace period after it is unlinked.
        while let Some(node) = unsafe { current.as_ref() } {
            visit(&node.waiter);
            if !node.waiter.is_done() {
                link = &node.next;
                current = link.load(Acquire, guard).with_tag(0);
                continue;
            }
            let next = node.next.fetch_or(1, AcqRel, guard).with_tag(0);
            if link
                .compare_exchange(current, next, AcqRel, Acquire, guard)
                .is_ok()
            {
                self.len.fetch_sub(1, SeqCst);
                // SAFETY: we unlinked it, and one swap alone can.
                unsafe { guard.defer_destroy(current) };
                current = next;
            } else {
                link = &self.head;
                current = link.load(Acquire, guard);
            }
        }
    }

    pub(crate) fn free_with_list(&self, cell: Garbage) {
        assert!(self.cell.set(cell).is_ok(), "a cell is freed once");
    }
}

impl Drop for WaitList {
    fn drop(&mut self) {
        // SAFETY: whoever walks the list holds a count on it, so the linked nodes are ours alone.
        unsafe {
            let guard = crossbeam_epoch::unprotected();
            let mut current = self.head.swap(Shared::null(), Acquire, guard);
            while let Some(node) = current.with_tag(0).try_into_owned() {
                current = node.next.swap(Shared::null(), Acquire, guard);
            }
        }
        if let Some(cell) = self.cell.take() {
            cell.destroy();
        }
    }
}
