use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::RawLock;
use crate::form::Hold::Exclusive;
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// A link is a participant's number plus one, or this.
const NOBODY: u64 = 0;

/// The queue lock of Mellor-Crummey and Scott: each waiter watches a cache line of its own.
///
/// - **Progress:** starvation-free. A release may wait for its successor to finish joining.
/// - **Fairness:** first come, first served.
/// - **Needs:** swap and compare-and-swap. A handover disturbs one waiter, however many there are.
#[derive(Debug)]
pub struct Mcs<F: Form = Classic> {
    tail: F::Word,
    /// Shared with a release that is postponed, which cannot know yet whose node it will need.
    nodes: Arc<[CachePadded<Node<F::Word>>]>,
}

#[derive(Debug)]
struct Node<W> {
    successor: W,
    waiting: W,
}

// SAFETY: the swap puts callers in one order, and each enters only when the one before has either
// lowered its `waiting` or emptied `tail`. Both are `Release`, acquired by the wait and the swap.
unsafe impl<F: Form> RawLock for Mcs<F> {
    const UNWINDS_CLEANLY: bool = true;

    fn new(participants: usize) -> Self {
        let node = |_| Node {
            successor: Word::new(NOBODY),
            waiting: Word::new(0),
        };
        Self {
            tail: Word::new(NOBODY),
            nodes: (0..participants).map(node).map(CachePadded::new).collect(),
        }
    }

    unsafe fn acquire(&self, me: usize) {
        let (node, link) = (&self.nodes[me], me as u64 + 1);
        node.successor.store(NOBODY, Relaxed);
        // The `Release` half orders that reset before the store by the next thread to swap.
        let predecessor = self.tail.swap(link, AcqRel);
        if predecessor != NOBODY {
            node.waiting.store(1, Relaxed);
            // Pairs with the loads in `release`, so that the flag is raised before it is lowered.
            self.nodes[predecessor as usize - 1]
                .successor
                .store(link, Release);
            F::wait_until([&node.waiting], |[waiting]| waiting == 0);
        }
    }

    unsafe fn release(&self, me: usize) {
        if F::Word::is_writable() {
            Self::hand_over(&self.tail, &self.nodes, me);
        } else {
            let nodes = Arc::clone(&self.nodes);
            self.tail
                .release(Exclusive, move |tail| Self::hand_over(tail, &nodes, me));
        }
    }
}

impl<F: Form> Mcs<F> {
    #[inline]
    fn hand_over(tail: &F::Word, nodes: &[CachePadded<Node<F::Word>>], me: usize) {
        let (node, link) = (&nodes[me], me as u64 + 1);
        let mut successor = node.successor.load(Acquire);
        if successor == NOBODY {
            if tail.compare_and_swap(link, NOBODY, Release).is_ok() {
                return;
            }
            [successor] = F::wait_until([&node.successor], |[link]| link != NOBODY);
        }
        nodes[successor as usize - 1].waiting.store(0, Release);
    }
}
