//! Two structures that are known to be wrong, to show that the races can fail. Each has a switch
//! that repairs it, to show that the missing part is the cause. Nodes are indices, so that going
//! wrong is not undefined behaviour.

use loom::sync::atomic::{AtomicUsize, Ordering::AcqRel, Ordering::Acquire, Ordering::Release};
use loom::sync::{Mutex, MutexGuard};

use hytm_primitives::nonblocking::Stack;
use hytm_primitives::sets::Set;

use super::history::{Item, Subject};
use super::races::{SET_RACES, STACK_RACES, find_violation};

const NODES: usize = 8;
/// The end of a list.
const NONE: usize = 0;

#[derive(Default)]
struct Nodes {
    next: [AtomicUsize; NODES],
    items: [std::sync::Mutex<Option<Item>>; NODES],
    last_allocated: std::sync::atomic::AtomicUsize,
}

impl Nodes {
    fn allocate(&self) -> usize {
        self.last_allocated.fetch_add(1, AcqRel) + 1
    }

    fn item(&self, node: usize) -> std::sync::MutexGuard<'_, Option<Item>> {
        self.items[node].lock().unwrap()
    }
}

/// Treiber's stack with reused nodes. A top word is a node plus `NODES` times the tag.
#[derive(Default)]
struct ReusingStack<const TAGGED: bool> {
    nodes: Nodes,
    used: AtomicUsize,
    spare: AtomicUsize,
}

impl<const TAGGED: bool> ReusingStack<TAGGED> {
    fn successor(top: usize, node: usize) -> usize {
        (top / NODES + usize::from(TAGGED)) * NODES + node
    }

    fn link(&self, list: &AtomicUsize, node: usize) {
        let on_top = |top| {
            self.nodes.next[node].store(top % NODES, Release);
            Some(Self::successor(top, node))
        };
        list.fetch_update(AcqRel, Acquire, on_top).unwrap();
    }

    fn unlink(&self, list: &AtomicUsize) -> Option<usize> {
        let beneath = |top| {
            (top % NODES != NONE)
                .then(|| Self::successor(top, self.nodes.next[top % NODES].load(Acquire)))
        };
        list.fetch_update(AcqRel, Acquire, beneath)
            .ok()
            .map(|top| top % NODES)
    }
}

impl<const TAGGED: bool> Stack<Item> for ReusingStack<TAGGED> {
    fn push(&self, value: Item) {
        let node = self
            .unlink(&self.spare)
            .unwrap_or_else(|| self.nodes.allocate());
        *self.nodes.item(node) = Some(value);
        self.link(&self.used, node);
    }

    fn pop(&self) -> Option<Item> {
        let node = self.unlink(&self.used)?;
        let value = self.nodes.item(node).take();
        self.link(&self.spare, node);
        value
    }
}

#[test]
fn a_stack_without_a_generation_tag_loses_nodes() {
    let caught = find_violation(STACK_RACES, 2, Subject::stack::<ReusingStack<false>>);
    assert_eq!(
        caught.map(|(race, _)| race),
        Some("the top node comes back")
    );
    assert_eq!(
        find_violation(STACK_RACES, 2, Subject::stack::<ReusingStack<true>>),
        None
    );
}

/// A hand-over-hand list whose head is node zero.
#[derive(Default)]
struct CoupledList<const LOCKS_VICTIM: bool> {
    nodes: Nodes,
    locks: [Mutex<()>; NODES],
}

impl<const LOCKS_VICTIM: bool> CoupledList<LOCKS_VICTIM> {
    /// Returns the lock on the node before `key`'s place, that node's link, and the node with `key`.
    fn locate(&self, key: &Item) -> (MutexGuard<'_, ()>, &AtomicUsize, Option<usize>) {
        let mut held = (self.locks[0].lock().unwrap(), &self.nodes.next[0]);
        loop {
            let node = held.1.load(Acquire);
            let order = self.nodes.item(node).as_ref().map(|own| own.cmp(key));
            match order {
                Some(std::cmp::Ordering::Less) => {
                    held = (self.locks[node].lock().unwrap(), &self.nodes.next[node])
                }
                Some(std::cmp::Ordering::Equal) => return (held.0, held.1, Some(node)),
                _ => return (held.0, held.1, None),
            }
        }
    }
}

impl<const LOCKS_VICTIM: bool> Set<Item> for CoupledList<LOCKS_VICTIM> {
    fn insert(&self, key: Item) -> bool {
        let (_lock, link, None) = self.locate(&key) else {
            return false;
        };
        let node = self.nodes.allocate();
        *self.nodes.item(node) = Some(key);
        self.nodes.next[node].store(link.load(Acquire), Release);
        link.store(node, Release);
        true
    }

    fn remove(&self, key: &Item) -> bool {
        let (_lock, link, Some(victim)) = self.locate(key) else {
            return false;
        };
        let _victim_lock = LOCKS_VICTIM.then(|| self.locks[victim].lock().unwrap());
        link.store(self.nodes.next[victim].load(Acquire), Release);
        true
    }

    fn contains(&self, key: &Item) -> bool {
        self.locate(key).2.is_some()
    }
}

#[test]
fn removal_under_one_node_lock_loses_a_removal() {
    let caught = find_violation(SET_RACES, 2, Subject::set::<CoupledList<false>>);
    assert_eq!(caught.map(|(race, _)| race), Some("neighbours are removed"));
    assert_eq!(
        find_violation(SET_RACES, 2, Subject::set::<CoupledList<true>>),
        None
    );
}
