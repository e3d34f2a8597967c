use std::mem::MaybeUninit;

use crossbeam_epoch::{self as epoch, Atomic, Guard, Owned, Shared};
use crossbeam_utils::CachePadded;

use super::{Dequeue, Queue, RoleTaken, opaque_debug};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// Michael and Scott's queue, for many producers and many consumers.
///
/// A push links its node and then moves the tail. Whoever finds the tail lagging moves it on the
/// pusher's behalf, so nobody waits for a stalled thread. Nodes are freed by epochs.
///
/// - **Progress:** lock-free.
/// - **Fairness:** none between threads.
/// - **Needs:** compare-and-swap.
pub struct MpmcQueue<T> {
    /// Points to a node that has no value, ahead of the front one. Never passes `tail`.
    head: CachePadded<Atomic<Node<T>>>,
    tail: CachePadded<Atomic<Node<T>>>,
}

// SAFETY: values are moved in and out, never shared.
unsafe impl<T: Send> Send for MpmcQueue<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for MpmcQueue<T> {}

struct Node<T> {
    /// Moved out by the thread that makes this node the head.
    value: MaybeUninit<T>,
    next: Atomic<Node<T>>,
}

// Every update of a pointer releases the node it names, and every load that is followed acquires.
impl<T> MpmcQueue<T> {
    /// Takes the front value, or returns `None` if there is none.
    pub fn pop(&self) -> Option<T> {
        let pin = &epoch::pin();
        loop {
            let head = self.head.load(Acquire, pin);
            // SAFETY: the head is never null, and nodes linked after we pinned outlive the pin.
            let front = unsafe { head.deref() }.next.load(Acquire, pin);
            // SAFETY: `front` is retired later than `head`.
            let node = unsafe { front.as_ref() }?;
            if self.tail.load(Relaxed, pin) == head {
                self.advance_tail(head, front, pin);
            }
            if self
                .head
                .compare_exchange(head, front, Release, Relaxed, pin)
                .is_ok()
            {
                // SAFETY: neither end points to the old head now, and only we have won this value.
                // Freeing a node later does not touch `T`.
                unsafe {
                    pin.defer_destroy(head);
                    return Some(node.value.assume_init_read());
                }
            }
        }
    }

    fn advance_tail(&self, from: Shared<Node<T>>, to: Shared<Node<T>>, pin: &Guard) {
        // Failure means that somebody else has done it.
        let _ = self.tail.compare_exchange(from, to, Release, Relaxed, pin);
    }
}

impl<T> Default for MpmcQueue<T> {
    fn default() -> Self {
        let head = Atomic::new(Node {
            value: MaybeUninit::uninit(),
            next: Atomic::null(),
        });
        Self {
            tail: head.clone().into(),
            head: head.into(),
        }
    }
}

impl<T: Send> Queue<T> for MpmcQueue<T> {
    type Consumer<'a>
        = &'a Self
    where
        T: 'a;

    fn push(&self, value: T) {
        let pin = &epoch::pin();
        let node = Node {
            value: MaybeUninit::new(value),
            next: Atomic::null(),
        };
        let node = Owned::new(node).into_shared(pin);
        loop {
            let tail = self.tail.load(Acquire, pin);
            // SAFETY: the tail is never null, and moves off a node before that is retired.
            let link = &unsafe { tail.deref() }.next;
            match link.compare_exchange(Shared::null(), node, Release, Acquire, pin) {
                Ok(_) => return self.advance_tail(tail, node, pin),
                Err(lost) => self.advance_tail(tail, lost.current, pin),
            }
        }
    }

    fn consumer(&self) -> Result<&Self, RoleTaken> {
        Ok(self)
    }
}

impl<T> Dequeue<T> for &MpmcQueue<T> {
    fn pop(&mut self) -> Option<T> {
        MpmcQueue::pop(self)
    }
}

impl<T> Drop for MpmcQueue<T> {
    fn drop(&mut self) {
        // SAFETY: no operation is running, and every node after the head still holds its value.
        unsafe {
            let pin = epoch::unprotected();
            let mut node = self.head.load(Relaxed, pin).into_owned();
            while let Some(next) = node.next.load(Relaxed, pin).try_into_owned() {
                node = next;
                node.value.assume_init_drop();
            }
        }
    }
}

opaque_debug!(MpmcQueue<T>);
