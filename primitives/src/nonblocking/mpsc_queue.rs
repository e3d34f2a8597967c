use std::ptr;

use crossbeam_utils::CachePadded;

use super::role::{HeldRole, Role};
use super::{Dequeue, Queue, RoleTaken, opaque_debug};
use crate::sync::{AtomicPtr, Ordering, SpinWait, UnsafeCell};

/// A queue for many producers and one consumer, with a wait-free `push`.
///
/// A producer swaps its node into the tail and then links the old tail to it. Between those two
/// steps the list has a gap, which the consumer cannot cross.
///
/// - **Progress:** `push` is wait-free. `pop` waits if it has reached a gap.
/// - **Fairness:** values leave in the order of the swaps.
/// - **Needs:** swap.
pub struct MpscQueue<T> {
    /// The consumer's. Points to a node that has no value, ahead of the front one.
    head: CachePadded<UnsafeCell<*mut Node<T>>>,
    tail: CachePadded<AtomicPtr<Node<T>>>,
    consumer: Role,
}

// SAFETY: values are moved in and out, never shared, and `head` has one user at a time.
unsafe impl<T: Send> Send for MpscQueue<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for MpscQueue<T> {}

/// The one consumer of an [`MpscQueue`].
pub struct MpscConsumer<'a, T> {
    queue: &'a MpscQueue<T>,
    _role: HeldRole<'a>,
}

pub(crate) struct Node<T> {
    value: UnsafeCell<Option<T>>,
    next: AtomicPtr<Node<T>>,
}

impl<T> Node<T> {
    pub(crate) fn new(value: Option<T>) -> Box<Self> {
        Box::new(Self {
            value: UnsafeCell::new(value),
            next: AtomicPtr::new(ptr::null_mut()),
        })
    }
}

impl<T> MpscQueue<T> {
    /// Pushes a node that holds a value. Allocates nothing, so a signal handler may call it.
    pub(crate) fn push_node(&self, node: Box<Node<T>>) {
        let node = Box::into_raw(node);
        // Hands each node to the producer that will link from it. SeqCst also orders the push
        // against the test for emptiness in `pop`.
        let last = self.tail.swap(node, Ordering::SeqCst);
        // SAFETY: the consumer frees a node only after this link is set.
        // Release pairs with the load of `next` in `pop_before_gap`.
        unsafe { &(*last).next }.store(node, Ordering::Release);
    }

    /// Pops without waiting: `None` means an empty queue or a gap.
    ///
    /// # Safety
    ///
    /// Every earlier pop happens before this one.
    pub(crate) unsafe fn pop_before_gap(&self) -> Option<T> {
        // SAFETY: the caller has `head` to itself. Once a node's link is set, no producer uses it.
        self.head.with_mut(|head| unsafe {
            let front = (**head).next.load(Ordering::Acquire);
            let value = front.as_ref()?.value.with_mut(|value| (*value).take());
            drop(Box::from_raw(head.replace(front)));
            value
        })
    }
}

impl<T> Default for MpscQueue<T> {
    fn default() -> Self {
        let blank = Box::into_raw(Node::new(None));
        Self {
            head: UnsafeCell::new(blank).into(),
            tail: AtomicPtr::new(blank).into(),
            consumer: Role::new("consumer"),
        }
    }
}

impl<T: Send> Queue<T> for MpscQueue<T> {
    type Consumer<'a>
        = MpscConsumer<'a, T>
    where
        T: 'a;

    fn push(&self, value: T) {
        self.push_node(Node::new(Some(value)));
    }

    fn consumer(&self) -> Result<MpscConsumer<'_, T>, RoleTaken> {
        Ok(MpscConsumer {
            queue: self,
            _role: self.consumer.claim()?,
        })
    }
}

impl<T> Dequeue<T> for MpscConsumer<'_, T> {
    fn pop(&mut self) -> Option<T> {
        let mut wait = SpinWait::new();
        loop {
            // SAFETY: we hold the consumer's role.
            if let Some(value) = unsafe { self.queue.pop_before_gap() } {
                return Some(value);
            }
            // SAFETY: as above.
            let head = self.queue.head.with(|head| unsafe { *head });
            // At a gap, "empty" would be a lie: pushes beyond it may already have returned.
            if self.queue.tail.load(Ordering::SeqCst) == head {
                return None;
            }
            wait.spin();
        }
    }
}

impl<T> Drop for MpscQueue<T> {
    fn drop(&mut self) {
        // SAFETY: no operation is running, so there is no gap and no other consumer.
        unsafe {
            while self.pop_before_gap().is_some() {}
            self.head.with(|head| drop(Box::from_raw(*head)));
        }
    }
}

opaque_debug!(MpscQueue<T>);
opaque_debug!(MpscConsumer<'_, T>);
