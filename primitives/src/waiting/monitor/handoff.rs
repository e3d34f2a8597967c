use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::schedule::{Schedule, Step, guard_methods};
use super::{Monitor, MonitorGuard};
use crate::nonblocking::opaque_debug;
use crate::sync::{Mutex, UnsafeCell, lock_unpoisoned};
use crate::waiting::{CondvarSignal, Signal};

/// The classic monitor. A leaving thread hands it straight to the next, so nobody can slip in.
///
/// - **Progress:** blocking.
/// - **Fairness:** first come, first served in each queue.
/// - **Needs:** a lock around the queues, and a one-shot signal for each sleeper.
pub struct HandoffMonitor<T> {
    schedule: Mutex<Schedule<CondvarSignal>>,
    value: UnsafeCell<T>,
}

// SAFETY: only the thread inside uses the value. The lock or a signal orders it after the last one.
unsafe impl<T: Send> Sync for HandoffMonitor<T> {}

/// Proof of being inside a [`HandoffMonitor`].
#[must_use = "the monitor is left as soon as the guard is dropped"]
pub struct HandoffGuard<'a, T> {
    monitor: &'a HandoffMonitor<T>,
    left: bool,
    /// Makes the guard `Sync` only if `T` is.
    value: PhantomData<&'a mut T>,
}

impl<T> HandoffMonitor<T> {
    fn step(&self, step: Step) {
        let handoff = lock_unpoisoned(&self.schedule).apply(step);
        if let Some(next) = handoff.raise {
            next.raise();
        }
        if let Some(turn) = handoff.sleep_on {
            turn.wait();
        }
    }
}

impl<T: Send> Monitor<T> for HandoffMonitor<T> {
    type Guard<'a>
        = HandoffGuard<'a, T>
    where
        T: 'a;

    fn new(value: T, conditions: usize) -> Self {
        Self {
            schedule: Mutex::new(Schedule::new(conditions)),
            value: UnsafeCell::new(value),
        }
    }

    fn enter(&self) -> HandoffGuard<'_, T> {
        self.step(Step::Enter);
        HandoffGuard {
            monitor: self,
            left: false,
            value: PhantomData,
        }
    }

    fn entering(&self) -> usize {
        lock_unpoisoned(&self.schedule).entering()
    }

    fn waiting(&self, condition: usize) -> usize {
        lock_unpoisoned(&self.schedule).waiting(condition)
    }
}

impl<T> HandoffGuard<'_, T> {
    fn step(&mut self, step: Step) {
        self.monitor.step(step);
    }
}

impl<T> MonitorGuard for HandoffGuard<'_, T> {
    guard_methods!();
}

impl<T> Deref for HandoffGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: we are inside, and whatever lets others in needs `&mut self`.
        self.monitor.value.with(|value| unsafe { &*value })
    }
}

impl<T> DerefMut for HandoffGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`.
        self.monitor.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T> Drop for HandoffGuard<'_, T> {
    fn drop(&mut self) {
        if !self.left {
            self.step(Step::Leave);
        }
    }
}

opaque_debug!(HandoffMonitor<T>);
opaque_debug!(HandoffGuard<'_, T>);
