use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use hytm::{StmResult, TVar, Transaction, atomically, guard, read_only};

use super::schedule::{Schedule, Step, guard_methods};
use super::{Monitor, MonitorGuard};
use crate::nonblocking::opaque_debug;
use crate::waiting::TSignal;

/// The transactional monitor: entering, waiting, signalling and leaving are each a transaction.
///
/// The code in between is not, and runs once. It works on a copy of the value, cloned at the first
/// change. A guard must not be used or dropped inside a transaction; there, use
/// [`visit_in`](Self::visit_in). Each step copies the queues, so it costs time in proportion to the
/// number of conditions and sleepers.
///
/// - **Progress:** blocking.
/// - **Fairness:** first come, first served in each queue.
/// - **Needs:** transactions with `retry`.
pub struct TMonitor<T> {
    schedule: TVar<Schedule<TSignal>>,
    /// In an `Arc`, so that no `T::clone` can panic in the middle of a handoff.
    value: TVar<Arc<T>>,
}

/// Proof of being inside a [`TMonitor`].
#[must_use = "the monitor is left as soon as the guard is dropped"]
pub struct TMonitorGuard<'a, T: Clone + Send + Sync + 'static> {
    monitor: &'a TMonitor<T>,
    value: Arc<T>,
    left: bool,
}

impl<T: Clone + Send + Sync + 'static> TMonitor<T> {
    /// Enters, runs `body` and leaves, all as part of `tx`. If `body` returns a condition, it leaves
    /// by [`signal_and_return`](MonitorGuard::signal_and_return).
    ///
    /// This takes no place in the entry queue, but retries until the monitor is empty. It is not
    /// empty after a signal that found a waiter, so a second visit in the same transaction would
    /// then retry.
    ///
    /// # Panics
    ///
    /// If there is no such condition.
    pub fn visit_in(
        &self,
        tx: &mut Transaction,
        body: impl FnOnce(&mut T) -> Option<usize>,
    ) -> StmResult<()> {
        guard(!self.schedule.read_ref(tx)?.is_occupied())?;
        let mut value = self.value.read(tx)?;
        if let Some(condition) = body(Arc::make_mut(&mut value)) {
            self.step_in(tx, Step::Enter)?;
            self.step_in(tx, Step::SignalAndReturn(condition))?;
        }
        self.value.write(tx, value)
    }

    /// Returns the signal to sleep on, if the step queued the caller.
    fn step_in(&self, tx: &mut Transaction, step: Step) -> StmResult<Option<Arc<TSignal>>> {
        let mut schedule = self.schedule.read(tx)?;
        let handoff = schedule.apply(step);
        self.schedule.write(tx, schedule)?;
        if let Some(next) = handoff.raise {
            next.raise_in(tx)?;
        }
        Ok(handoff.sleep_on)
    }

    fn value_on_turn(&self, turn: &TSignal) -> Arc<T> {
        atomically(|tx| {
            turn.wait_in(tx)?;
            self.value.read(tx)
        })
    }
}

impl<T: Clone + Send + Sync + 'static> Monitor<T> for TMonitor<T> {
    type Guard<'a> = TMonitorGuard<'a, T>;

    fn new(value: T, conditions: usize) -> Self {
        Self {
            schedule: TVar::new(Schedule::new(conditions)),
            value: TVar::new(Arc::new(value)),
        }
    }

    fn enter(&self) -> TMonitorGuard<'_, T> {
        let value = match atomically(|tx| self.step_in(tx, Step::Enter)) {
            Some(turn) => self.value_on_turn(&turn),
            None => self.value.read_atomic(),
        };
        TMonitorGuard {
            monitor: self,
            value,
            left: false,
        }
    }

    fn entering(&self) -> usize {
        read_only(|tx| Ok(self.schedule.read_ref(tx)?.entering()))
    }

    fn waiting(&self, condition: usize) -> usize {
        read_only(|tx| Ok(self.schedule.read_ref(tx)?.waiting(condition)))
    }
}

impl<T: Clone + Send + Sync + 'static> TMonitorGuard<'_, T> {
    fn step(&mut self, step: Step) {
        let turn = atomically(|tx| {
            self.monitor.value.write(tx, Arc::clone(&self.value))?;
            self.monitor.step_in(tx, step)
        });
        if let Some(turn) = turn {
            self.value = self.monitor.value_on_turn(&turn);
        }
    }
}

impl<T: Clone + Send + Sync + 'static> MonitorGuard for TMonitorGuard<'_, T> {
    guard_methods!();
}

impl<T: Clone + Send + Sync + 'static> Deref for TMonitorGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Clone + Send + Sync + 'static> DerefMut for TMonitorGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        Arc::make_mut(&mut self.value)
    }
}

impl<T: Clone + Send + Sync + 'static> Drop for TMonitorGuard<'_, T> {
    fn drop(&mut self) {
        if !self.left {
            self.step(Step::Leave);
        }
    }
}

impl<T: Clone + Send + Sync + 'static> fmt::Debug for TMonitorGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMonitorGuard").finish_non_exhaustive()
    }
}

opaque_debug!(TMonitor<T>);
