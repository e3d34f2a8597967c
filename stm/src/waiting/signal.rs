//! Waking one sleeper, once.

use std::cell::UnsafeCell;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;

use crate::sync::{AtomicU64, Thread, contain};

const WAITING: u64 = u64::MAX;
const WITHOUT_TURN: u64 = u64::MAX - 1;

pub(super) enum Wakeup {
    Thread(Thread),
    Task(Waker),
}

/// Wake-ups that have been decided. Delivering one may run an executor's code.
pub(crate) struct Wakeups(Vec<Wakeup>);

impl Wakeups {
    pub(crate) const fn none() -> Self {
        Self(Vec::new())
    }

    /// With room for all that a commit usually wakes, so that it need not allocate.
    pub(crate) fn with_room() -> Self {
        Self(Vec::with_capacity(8))
    }

    pub(crate) fn has_room(&self) -> bool {
        self.0.capacity() > 0
    }

    /// In the order in which they were decided. The caller is outside any attempt. Returns whether
    /// there were any.
    pub(crate) fn deliver(&mut self) -> bool {
        let had_any = !self.0.is_empty();
        for wakeup in self.0.drain(..) {
            contain(|| match wakeup {
                Wakeup::Thread(thread) => thread.unpark(),
                Wakeup::Task(waker) => waker.wake(),
            });
        }
        self.0.shrink_to(64);
        had_any
    }
}

pub(super) struct Signal {
    /// `WAITING`, `WITHOUT_TURN`, or which of the sleeper's lists gave it a turn.
    state: AtomicU64,
    wakeup: UnsafeCell<Option<Wakeup>>,
}

// SAFETY: only the one thread that ends `WAITING` touches `wakeup`, which is `Send`.
unsafe impl Sync for Signal {}

impl Signal {
    pub(super) fn new(wakeup: Wakeup) -> Self {
        Self {
            state: AtomicU64::new(WAITING),
            wakeup: UnsafeCell::new(Some(wakeup)),
        }
    }

    /// Pairs with `end`: a woken sleeper sees the commit that woke it.
    pub(super) fn is_waiting(&self) -> bool {
        self.state.load(SeqCst) == WAITING
    }

    fn end(&self, how: u64) -> Result<Option<Wakeup>, u64> {
        self.state.compare_exchange(WAITING, how, SeqCst, SeqCst)?;
        // SAFETY: the swap above lets one thread through, once.
        Ok(unsafe { (*self.wakeup.get()).take() })
    }

    /// Wakes the sleeper, with a turn from its list number `turn`, unless it waits no longer.
    pub(super) fn fire(&self, turn: Option<usize>, wakeups: &mut Wakeups) -> bool {
        let ended = self.end(turn.map_or(WITHOUT_TURN, |list| list as u64));
        ended.map(|wakeup| wakeups.0.extend(wakeup)).is_ok()
    }

    /// Ends the wait, so that stale entries keep no task alive. Returns the turn, if it has one.
    pub(super) fn cancel(&self) -> Option<usize> {
        match self.end(WITHOUT_TURN) {
            Ok(unused) => contain(|| drop(unused)),
            Err(WITHOUT_TURN) => {}
            Err(list) => return Some(list as usize),
        }
        None
    }
}
