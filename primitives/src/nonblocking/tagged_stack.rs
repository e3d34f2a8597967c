use std::marker::PhantomData;
use std::ptr;

use crossbeam_utils::CachePadded;

use super::{Stack, opaque_debug};
use crate::sync::{AtomicPtr, AtomicU128, Ordering, UnsafeCell};

/// Treiber's stack, with a generation tag beside the top pointer.
///
/// Nodes are reused at once, so a slow `pop` can find the same node on top with something else
/// beneath it. The 64-bit tag changes on every update, which makes that `pop` try again. Because a
/// slow `pop` may still look at a node, spare nodes are freed only with the stack: memory follows
/// its greatest size.
///
/// - **Progress:** lock-free, where the processor has the instruction below.
/// - **Fairness:** none.
/// - **Needs:** 128-bit compare-and-swap, which is otherwise emulated with a lock.
pub struct TaggedStack<T> {
    used: CachePadded<NodeList<T>>,
    spare: CachePadded<NodeList<T>>,
}

// SAFETY: values are moved in and out, never shared.
unsafe impl<T: Send> Send for TaggedStack<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for TaggedStack<T> {}

struct Node<T> {
    /// Belongs to the thread that took the node off a list.
    value: UnsafeCell<Option<T>>,
    below: AtomicPtr<Node<T>>,
}

struct NodeList<T> {
    /// The tag in the high half and the top node's address in the low half.
    top: AtomicU128,
    nodes: PhantomData<*mut Node<T>>,
}

impl<T> NodeList<T> {
    fn new() -> Self {
        Self {
            top: AtomicU128::new(0),
            nodes: PhantomData,
        }
    }

    fn node_of(top: u128) -> *mut Node<T> {
        ptr::with_exposed_provenance_mut(top as usize)
    }

    fn replace_top(&self, seen: u128, node: *mut Node<T>) -> Result<u128, u128> {
        let tag = (seen >> 64) + 1;
        let new = (tag << 64) | node.expose_provenance() as u128;
        // Releases a node's link and value to the loads of `top` in `pop`. SeqCst also orders an
        // empty `pop` against pushes on other stacks.
        self.top
            .compare_exchange(seen, new, Ordering::SeqCst, Ordering::SeqCst)
    }

    /// # Safety
    ///
    /// `node` came from a `Box`, is on no list, and is the caller's to give away.
    unsafe fn push(&self, node: *mut Node<T>) {
        let mut seen = self.top.load(Ordering::Relaxed);
        loop {
            // SAFETY: the caller owns the node.
            unsafe { &*node }
                .below
                .store(Self::node_of(seen), Ordering::Relaxed);
            match self.replace_top(seen, node) {
                Ok(_) => return,
                Err(now) => seen = now,
            }
        }
    }

    fn pop(&self) -> Option<*mut Node<T>> {
        let mut seen = self.top.load(Ordering::SeqCst);
        loop {
            let node = Self::node_of(seen);
            // SAFETY: nodes live as long as the stack. The link may be stale, but then so is the tag.
            let below = unsafe { node.as_ref() }?.below.load(Ordering::Relaxed);
            match self.replace_top(seen, below) {
                Ok(_) => return Some(node),
                Err(now) => seen = now,
            }
        }
    }
}

impl<T> Drop for NodeList<T> {
    fn drop(&mut self) {
        let mut next = Self::node_of(self.top.load(Ordering::Relaxed));
        while !next.is_null() {
            // SAFETY: no operation is running, and each node is on one list, once.
            let node = unsafe { Box::from_raw(next) };
            next = node.below.load(Ordering::Relaxed);
        }
    }
}

impl<T> Default for TaggedStack<T> {
    fn default() -> Self {
        Self {
            used: NodeList::new().into(),
            spare: NodeList::new().into(),
        }
    }
}

impl<T: Send> Stack<T> for TaggedStack<T> {
    fn push(&self, value: T) {
        let node = self.spare.pop().unwrap_or_else(|| {
            Box::into_raw(Box::new(Node {
                value: UnsafeCell::new(None),
                below: AtomicPtr::new(ptr::null_mut()),
            }))
        });
        // SAFETY: the node is new or was just popped, so it is ours.
        unsafe {
            (*node).value.with_mut(|slot| *slot = Some(value));
            self.used.push(node);
        }
    }

    fn pop(&self) -> Option<T> {
        let node = self.used.pop()?;
        // SAFETY: the node was just popped, so it is ours.
        unsafe {
            let value = (*node).value.with_mut(|slot| (*slot).take());
            self.spare.push(node);
            value
        }
    }
}

opaque_debug!(TaggedStack<T>);
