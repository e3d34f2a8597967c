use std::sync::Arc;

use hytm::internal::atomically;
use hytm::{StmResult, TVar, Transaction, guard, read_only};

use super::schedule::{Schedule, Step};
use super::{Monitor, TMonitorGuard};
use crate::nonblocking::opaque_debug;
use crate::waiting::{Signal, TSignal};

/// The transactional monitor: entering, waiting, signalling and leaving are each a transaction.
///
/// The code in between is not, and runs once. It works on a copy of the value, cloned at the first
/// change. A guard cannot wait or signal inside a transaction; there, use
/// [`visit_in`](Self::visit_in). Each step copies the queues, so it costs time in proportion to the
/// number of conditions and sleepers.
///
/// - **Progress:** blocking.
/// - **Fairness:** first come, first served in each queue.
/// - **Needs:** transactions with `retry`.
pub struct TMonitor<T> {
    schedule: TVar<Schedule<TSignal>>,
    /// In an `Arc`, so that no `T::clone` can panic in the middle of a handoff.
    pub(super) value: TVar<Arc<T>>,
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

    /// Takes `step` in a transaction that also stores `changed`, and sleeps if it queued the caller.
    pub(super) fn step(&self, step: Step, changed: Option<&Arc<T>>) {
        let turn = atomically(|tx| {
            if let Some(value) = changed {
                self.value.write(tx, Arc::clone(value))?;
            }
            self.step_in(tx, step)
        });
        if let Some(turn) = turn {
            turn.wait();
        }
    }

    /// The same monitor, for work that may outlive this handle.
    pub(super) fn share(&self) -> Self {
        Self {
            schedule: self.schedule.clone(),
            value: self.value.clone(),
        }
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
        self.step(Step::Enter, None);
        TMonitorGuard::new(self)
    }

    fn entering(&self) -> usize {
        read_only(|tx| Ok(self.schedule.read_ref(tx)?.entering()))
    }

    fn waiting(&self, condition: usize) -> usize {
        read_only(|tx| Ok(self.schedule.read_ref(tx)?.waiting(condition)))
    }
}

opaque_debug!(TMonitor<T>);
