//! One sleeping transaction.

use std::cell::UnsafeCell;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;

use crate::sync::{AtomicU32, Thread};

pub(crate) enum Wakeup {
    Thread(Thread),
    Task(Waker),
}

impl Wakeup {
    /// May run an executor's code, so it is called outside attempts only.
    pub(crate) fn deliver(self) {
        match self {
            Self::Thread(thread) => thread.unpark(),
            Self::Task(waker) => waker.wake(),
        }
    }
}

pub(super) struct Waiter {
    done: AtomicU32,
    wakeup: UnsafeCell<Option<Wakeup>>,
}

// SAFETY: only the one thread that sets `done` touches `wakeup`, which is `Send`.
unsafe impl Sync for Waiter {}

impl Waiter {
    pub(super) fn new(wakeup: Wakeup) -> Self {
        Self {
            done: AtomicU32::new(0),
            wakeup: UnsafeCell::new(Some(wakeup)),
        }
    }

    /// Pairs with `finish`: a woken sleeper sees the commit that woke it.
    pub(super) fn is_done(&self) -> bool {
        self.done.load(SeqCst) != 0
    }

    /// Ends the wait. The first caller gets the wake-up, so stale list nodes keep no task alive.
    pub(super) fn finish(&self) -> Option<Wakeup> {
        if self.done.swap(1, SeqCst) != 0 {
            return None;
        }
        // SAFETY: the swap above lets one thread through, once.
        unsafe { (*self.wakeup.get()).take() }
    }
}
