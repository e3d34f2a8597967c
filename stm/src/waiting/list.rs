//! The sleepers on one source, shared between threads that never wait for each other.
//!
//! Whoever wants to serve the list adds its request to `state`. If the list is locked, the holder
//! serves that before it unlocks.
//!
//! | bits of `state` | meaning                       |
//! | --------------- | ----------------------------- |
//! | 0               | locked                        |
//! | 1               | the source has been written   |
//! | 2 and up        | how many turns have come back |

use std::cell::UnsafeCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::queue::{Entry, Queue};
use super::signal::Wakeups;
use super::timer;
use crate::sync::{self, AtomicU64, Linked};

const LOCKED: u64 = 1;
const WRITTEN: u64 = 2;
const ONE_TURN: u64 = 4;

/// One look at a source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Reading {
    /// Equal at two looks only if a sleeper has no reason to run again.
    pub(crate) shows: u64,
    /// Names a write that is under way, and whose writer may have missed a new sleeper.
    pub(crate) writer: Option<u64>,
}

/// Something to sleep on. Its loads are `SeqCst`, and so is a writer's first step.
pub(crate) trait Source: Send + Sync {
    fn read(&self) -> Reading;

    /// Whether no sleeper can use a change up, so that all may as well be woken at once.
    fn satisfies_everybody(&self) -> bool {
        false
    }
}

#[derive(Default)]
struct Guarded {
    queue: Queue,
    /// The timer has the list, or is about to.
    is_timed: bool,
}

pub(crate) struct WaitList {
    state: AtomicU64,
    guarded: UnsafeCell<Guarded>,
    /// Zero only if nobody is waiting.
    len: AtomicU64,
    /// Entries in memory, and how many of their sleepers have left. They only time the sweeps.
    stored: AtomicUsize,
    departures: AtomicUsize,
    /// Counts the times that the list has been served.
    progress: AtomicUsize,
    timer_link: AtomicPtr<WaitList>,
    source: Box<dyn Source>,
}

// SAFETY: `LOCKED` lets one thread at a time reach `guarded`, which is `Send`.
unsafe impl Sync for WaitList {}

impl Linked for WaitList {
    fn link(&self) -> &AtomicPtr<Self> {
        &self.timer_link
    }
}

/// The duty to serve a list again, which its receiver must pass on.
#[must_use]
pub(crate) struct Turn(pub(super) Arc<WaitList>);

impl Turn {
    pub(crate) fn pass(self, wakeups: &mut Wakeups) {
        self.0.request(|state| state + ONE_TURN, wakeups);
    }
}

impl WaitList {
    pub(crate) fn new(source: impl Source + 'static) -> Arc<Self> {
        Arc::new(Self {
            state: AtomicU64::new(0),
            guarded: UnsafeCell::default(),
            len: AtomicU64::new(0),
            stored: AtomicUsize::new(0),
            departures: AtomicUsize::new(0),
            progress: AtomicUsize::new(0),
            timer_link: AtomicPtr::default(),
            source: Box::new(source),
        })
    }

    pub(super) fn read(&self) -> Reading {
        self.source.read()
    }

    pub(super) fn progress(&self) -> usize {
        self.progress.load(Relaxed)
    }

    /// A writer asks after taking the source. Pairs with the swap in `join`.
    #[inline]
    pub(crate) fn has_sleepers(&self) -> bool {
        self.len.load(SeqCst) != 0
    }

    /// A writer calls this once its write is in place.
    pub(crate) fn notify(self: &Arc<Self>, wakeups: &mut Wakeups) {
        if self.has_sleepers() {
            self.request(|state| state | WRITTEN, wakeups);
        }
    }

    fn request(self: &Arc<Self>, add: impl Fn(u64) -> u64, wakeups: &mut Wakeups) {
        // Pairs with the swaps in `unlock`, by which a holder sees what was written.
        let update = |state: u64| Some(add(state) | LOCKED);
        let (Ok(before) | Err(before)) = self.state.fetch_update(SeqCst, SeqCst, update);
        if before & LOCKED == 0 {
            self.unlock(wakeups);
        }
    }

    /// Runs `work` unless the list is locked.
    fn try_with<R>(
        self: &Arc<Self>,
        wakeups: &mut Wakeups,
        work: impl FnOnce(&mut Guarded, &mut Wakeups) -> R,
    ) -> Option<R> {
        (self.state.compare_exchange(0, LOCKED, SeqCst, SeqCst)).ok()?;
        // SAFETY: we hold the lock.
        let result = work(unsafe { &mut *self.guarded.get() }, wakeups);
        self.unlock(wakeups);
        Some(result)
    }

    /// Serves every request and unlocks. The caller holds the lock.
    fn unlock(self: &Arc<Self>, wakeups: &mut Wakeups) {
        while (self.state.compare_exchange(LOCKED, 0, SeqCst, SeqCst)).is_err() {
            let returned = (self.state.swap(LOCKED, SeqCst) / ONE_TURN) as usize;
            // SAFETY: we hold the lock.
            let guarded = unsafe { &mut *self.guarded.get() };
            if guarded.queue.serve(returned, self.read().shows, wakeups) {
                self.progress.store(self.progress() + 1, Relaxed);
            }
            self.cover_those_behind(guarded, wakeups);
        }
    }

    /// Makes sure that nobody is left to depend on a turn alone.
    fn cover_those_behind(self: &Arc<Self>, guarded: &mut Guarded, wakeups: &mut Wakeups) {
        let Guarded { queue, is_timed } = guarded;
        if queue.has_turns_out() && queue.len() > 0 {
            let is_covered = !self.source.satisfies_everybody()
                && timer::is_running()
                && (std::mem::replace(is_timed, true) || timer::time_turns_of(self));
            if !is_covered {
                queue.wake(usize::MAX, self.read().shows, wakeups);
            }
        }
        self.len.store(queue.len() as u64, Relaxed);
    }

    /// Adds a sleeper, and returns how many there are. Gives `None` if the list stays locked.
    pub(super) fn join(
        self: &Arc<Self>,
        seen: u64,
        entry: Entry,
        wakeups: &mut Wakeups,
    ) -> Option<usize> {
        let (mut entry, mut sleepers) = (Some(entry), None);
        let mut try_to_join = || {
            sleepers = self.try_with(wakeups, |guarded, _| {
                (entry.take().into_iter()).for_each(|entry| guarded.queue.insert(seen, entry));
                self.stored.store(guarded.queue.stored(), Relaxed);
                let len = guarded.queue.len();
                self.len.swap(len as u64, SeqCst);
                len
            });
            sleepers.is_some()
        };
        if cfg!(hytm_loom) {
            // A model has no time in which to poll instead.
            sync::poll_until(try_to_join);
        } else if !try_to_join() {
            sync::holds_soon(try_to_join);
        }
        sleepers
    }

    /// Notes that a sleeper has left. Sweeping only when half have keeps leaving O(1) on average.
    pub(super) fn depart(self: &Arc<Self>, wakeups: &mut Wakeups) {
        if 2 * (self.departures.fetch_add(1, Relaxed) + 1) >= self.stored.load(Relaxed) {
            self.try_with(wakeups, |guarded, _| {
                self.departures.store(0, Relaxed);
                guarded.queue.sweep();
                self.stored.store(guarded.queue.stored(), Relaxed);
                self.len.store(guarded.queue.len() as u64, Relaxed);
            });
        }
    }

    /// Gives up on the turns that are out. Returns whether there were any.
    pub(super) fn write_off(self: &Arc<Self>, wakeups: &mut Wakeups) -> Option<bool> {
        self.try_with(wakeups, |guarded, wakeups| {
            let had_turns_out = guarded.queue.has_turns_out();
            guarded.queue.write_off(self.read().shows, wakeups);
            self.cover_those_behind(guarded, wakeups);
            had_turns_out
        })
    }

    /// The timer lets go of the list, unless a turn is out. Returns whether it did.
    pub(super) fn end_timing(self: &Arc<Self>, wakeups: &mut Wakeups) -> bool {
        let end = |guarded: &mut Guarded, _: &mut Wakeups| {
            guarded.is_timed = guarded.queue.has_turns_out();
            !guarded.is_timed
        };
        self.try_with(wakeups, end).unwrap_or(false)
    }
}
