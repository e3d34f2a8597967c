use std::mem::ManuallyDrop;

use crossbeam_epoch::{self as epoch, Atomic, Owned};

use super::{Stack, opaque_debug};
use crate::sync::Ordering;

/// Treiber's stack, with nodes freed by epochs.
///
/// A popped node is not freed while any operation that may have seen it is running, so its address
/// cannot come back to deceive one. A thread stalled inside an operation holds back memory, but
/// never a value.
///
/// - **Progress:** lock-free.
/// - **Fairness:** none.
/// - **Needs:** compare-and-swap.
pub struct EpochStack<T> {
    top: Atomic<Node<T>>,
}

// SAFETY: values are moved in and out, never shared.
unsafe impl<T: Send> Send for EpochStack<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for EpochStack<T> {}

struct Node<T> {
    /// Moved out by the thread that unlinks the node.
    value: ManuallyDrop<T>,
    below: Atomic<Node<T>>,
}

impl<T> Default for EpochStack<T> {
    fn default() -> Self {
        Self {
            top: Atomic::null(),
        }
    }
}

impl<T: Send> Stack<T> for EpochStack<T> {
    fn push(&self, value: T) {
        let mut node = Owned::new(Node {
            value: ManuallyDrop::new(value),
            below: Atomic::null(),
        });
        let pin = &epoch::pin();
        let mut top = self.top.load(Ordering::Relaxed, pin);
        loop {
            node.below.store(top, Ordering::Relaxed);
            // Release pairs with the load of `top` in `pop`.
            match self
                .top
                .compare_exchange(top, node, Ordering::Release, Ordering::Relaxed, pin)
            {
                Ok(_) => return,
                Err(lost) => (top, node) = (lost.current, lost.new),
            }
        }
    }

    fn pop(&self) -> Option<T> {
        let pin = &epoch::pin();
        loop {
            let top = self.top.load(Ordering::Acquire, pin);
            // SAFETY: the node was linked after we pinned, so it outlives the pin.
            let node = unsafe { top.as_ref() }?;
            let below = node.below.load(Ordering::Relaxed, pin);
            // Relaxed is enough: a compare-and-swap carries on the release sequence of every push.
            if self
                .top
                .compare_exchange(top, below, Ordering::Relaxed, Ordering::Relaxed, pin)
                .is_ok()
            {
                // SAFETY: we unlinked the node, so nobody else takes its value or retires it.
                // Freeing it later does not touch `T`.
                unsafe {
                    pin.defer_destroy(top);
                    return Some(std::ptr::read(&*node.value));
                }
            }
        }
    }
}

impl<T> Drop for EpochStack<T> {
    fn drop(&mut self) {
        // SAFETY: no operation is running, and linked nodes still hold their values.
        unsafe {
            let pin = epoch::unprotected();
            let mut next = self.top.load(Ordering::Relaxed, pin);
            while let Some(mut node) = next.try_into_owned() {
                next = node.below.load(Ordering::Relaxed, pin);
                ManuallyDrop::drop(&mut node.value);
            }
        }
    }
}

opaque_debug!(EpochStack<T>);
