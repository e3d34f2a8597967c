//! A lock-free list that anyone can add to and walk, so that a stopped thread hides no entry.
//!
//! Nodes are pushed at the head. A member leaves by tagging its node's `next` pointer, which stops
//! anyone unlinking its successor through it. A later sweep swings the predecessor past it, and
//! frees it a grace period after that. No model has a timer, so under loom nothing is linked.

use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use crate::memory::{self, Garbage, Memory, Participant, Spares};

const HAS_LEFT: usize = 1;

struct Node<T> {
    item: T,
    next: AtomicPtr<Node<T>>,
}

fn untagged<T>(node: *mut Node<T>) -> *mut Node<T> {
    node.map_addr(|address| address & !HAS_LEFT)
}

/// An item, which stays allocated until this is given to `remove`.
pub(super) struct Member<T>(NonNull<Node<T>>);

// SAFETY: it is a shared reference that may free the item on any thread, as an `Arc` is.
unsafe impl<T: Send + Sync> Send for Member<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Member<T> {}

impl<T> Deref for Member<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: only a node that has left is freed.
        unsafe { &self.0.as_ref().item }
    }
}

/// About how many times the usual memory an item holds.
pub(super) trait Weight {
    fn weight(&self) -> usize;
}

/// An item this heavy is not left waiting for a batch to fill.
const HEAVY: usize = 16;

pub(super) struct Roster<T> {
    head: AtomicPtr<Node<T>>,
    /// Those who have not left.
    members: AtomicUsize,
    /// About the weight of those who have left since the last sweep.
    departures: AtomicUsize,
}

/// Once an item has left, dropping it must be plain work.
impl<T: Weight + Send + Sync + 'static> Roster<T> {
    pub(super) const fn new() -> Self {
        Self {
            head: AtomicPtr::new(ptr::null_mut()),
            members: AtomicUsize::new(0),
            departures: AtomicUsize::new(0),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.members.load(SeqCst) == 0
    }

    pub(super) fn push(&self, item: T) -> Member<T> {
        self.members.fetch_add(1, SeqCst);
        let mut head = self.head.load(Relaxed);
        let next = AtomicPtr::new(head);
        let node = memory::allocate(Node { item, next }, None);
        if !cfg!(hytm_loom) {
            // Pairs with the loads of walkers, to publish the node.
            while let Err(newer) = self.head.compare_exchange(head, node, SeqCst, Relaxed) {
                head = newer;
                // SAFETY: the node is still ours alone.
                unsafe { &*node }.next.store(head, Relaxed);
            }
        }
        Member(NonNull::new(node).expect("an allocation is not null"))
    }

    /// Visits the items, newest first, for as long as `visit` returns true. Some may have left.
    pub(super) fn walk(&self, participant: &Participant, mut visit: impl FnMut(&T) -> bool) {
        let _pin = participant.pin();
        participant.protect();
        let mut current = self.head.load(SeqCst);
        // SAFETY: each node that we reach was linked at some moment since `protect`.
        while let Some(node) = unsafe { current.as_ref() }.filter(|node| visit(&node.item)) {
            current = untagged(node.next.load(SeqCst));
        }
    }

    /// Sweeping only when as many have left as remain keeps this O(1) on average, and the last to
    /// leave always sweeps.
    pub(super) fn remove(&self, member: Member<T>, memory: &Memory) {
        if cfg!(hytm_loom) {
            // SAFETY: the node was never linked.
            return unsafe {
                memory::drop_value::<Node<T>>(member.0.as_ptr().cast(), &Spares::default())
            };
        }
        let weight = member.weight();
        // A sweep may retire the node before the swap below has returned.
        let _pin = memory.pin();
        // SAFETY: the node has not left yet, and then the pin keeps it.
        let next = unsafe { &member.0.as_ref().next };
        let tag = |next: *mut Node<T>| Some(next.map_addr(|address| address | HAS_LEFT));
        let _ = next.fetch_update(SeqCst, SeqCst, tag);
        let departures = self.departures.load(Relaxed) + weight;
        if departures < self.members.fetch_sub(1, SeqCst) {
            return self.departures.store(departures, Relaxed);
        }
        self.departures.store(0, Relaxed);
        memory.protect();
        self.sweep(memory);
    }

    /// The caller is pinned and protected.
    fn sweep(&self, memory: &Memory) {
        let mut link = &self.head;
        let mut current = link.load(SeqCst);
        // SAFETY: as in `walk`.
        while let Some(node) = unsafe { current.as_ref() } {
            let next = node.next.load(SeqCst);
            if next.addr() & HAS_LEFT == 0 {
                (link, current) = (&node.next, next);
            } else if (link.compare_exchange(current, untagged(next), SeqCst, SeqCst)).is_ok() {
                let is_heavy = node.item.weight() >= HEAVY;
                // SAFETY: it came from `allocate`. We unlinked it, and one swap alone can.
                let node = unsafe { Garbage::new(current.cast(), memory::drop_value::<Node<T>>) };
                match is_heavy {
                    true => memory.retire_bulky(node),
                    false => memory.retire_plain(node),
                }
                current = untagged(next);
            } else {
                link = &self.head;
                current = link.load(SeqCst);
            }
        }
    }
}
