//! A lock-free list that anyone can add to and walk, so that a stopped thread hides no entry.
//!
//! Nodes are pushed at the head. To remove one, a thread tags its `next` pointer, which stops
//! anyone unlinking its successor through it, and then swings the predecessor past it. A node is
//! freed a grace period after that. No model has a timer, so this uses std's atomics.

use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use crate::memory::{Garbage, Memory, Participant};

const REMOVED: usize = 1;

struct Node<T> {
    item: T,
    next: AtomicPtr<Node<T>>,
}

fn untagged<T>(node: *mut Node<T>) -> *mut Node<T> {
    node.map_addr(|address| address & !REMOVED)
}

pub(super) struct Roster<T> {
    head: AtomicPtr<Node<T>>,
    /// Never less than the number of nodes.
    len: AtomicUsize,
    /// Items that have become removable since the last sweep.
    departures: AtomicUsize,
}

/// Once an item is removable, dropping it must be plain work.
impl<T: Send + Sync + 'static> Roster<T> {
    pub(super) const fn new() -> Self {
        Self {
            head: AtomicPtr::new(ptr::null_mut()),
            len: AtomicUsize::new(0),
            departures: AtomicUsize::new(0),
        }
    }

    pub(super) fn push(&self, item: T) {
        self.len.fetch_add(1, SeqCst);
        let mut head = self.head.load(Relaxed);
        let next = AtomicPtr::new(head);
        let node = Box::into_raw(Box::new(Node { item, next }));
        // Pairs with the loads of walkers, to publish the node.
        while let Err(newer) = self.head.compare_exchange(head, node, SeqCst, Relaxed) {
            head = newer;
            // SAFETY: the node is still ours alone.
            unsafe { &*node }.next.store(head, Relaxed);
        }
    }

    /// Visits the items, newest first, for as long as `visit` returns true.
    pub(super) fn walk(&self, participant: &Participant, mut visit: impl FnMut(&T) -> bool) {
        let _pin = participant.pin();
        participant.protect();
        let mut current = self.head.load(SeqCst);
        // SAFETY: each node that we reach was linked at some moment since `protect`.
        while let Some(node) = unsafe { current.as_ref() }.filter(|node| visit(&node.item)) {
            current = untagged(node.next.load(SeqCst));
        }
    }

    /// Notes that an item has become removable. Sweeping only when half have keeps that O(1) on
    /// average, and the last to leave always sweeps.
    pub(super) fn depart(&self, memory: &Memory, is_removable: impl Fn(&T) -> bool) {
        let mut departures = self.departures.fetch_add(1, SeqCst) + 1;
        while departures > 0 && departures * 2 >= self.len.load(SeqCst) {
            self.departures.store(0, SeqCst);
            self.sweep(memory, &is_removable);
            departures = self.departures.load(SeqCst);
        }
    }

    fn sweep(&self, memory: &Memory, is_removable: impl Fn(&T) -> bool) {
        let _pin = memory.pin();
        memory.protect();
        let mut link = &self.head;
        let mut current = link.load(SeqCst);
        // SAFETY: as in `walk`.
        while let Some(node) = unsafe { current.as_ref() } {
            if !is_removable(&node.item) {
                link = &node.next;
                current = untagged(link.load(SeqCst));
                continue;
            }
            let tag = |next: *mut Node<T>| Some(next.map_addr(|address| address | REMOVED));
            let (Ok(next) | Err(next)) = node.next.fetch_update(SeqCst, SeqCst, tag);
            let next = untagged(next);
            if link.compare_exchange(current, next, SeqCst, SeqCst).is_ok() {
                self.len.fetch_sub(1, SeqCst);
                // SAFETY: it came from a box. We unlinked it, and one swap alone can.
                let node =
                    unsafe { Garbage::new(current.cast(), crate::memory::drop_box::<Node<T>>) };
                memory.retire_plain(node);
                current = next;
            } else {
                link = &self.head;
                current = link.load(SeqCst);
            }
        }
    }
}
