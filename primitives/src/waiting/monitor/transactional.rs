use std::iter;
use std::sync::Arc;

use hytm::internal::atomically_over;
use hytm::{Reader, StmError, StmResult, TVar, Transaction, TryResult, guard, read_only};

use super::schedule::{Schedule, Step};
use super::{Monitor, TMonitorGuard, Visit};
use crate::draft;
use crate::nonblocking::opaque_debug;
use crate::postponed;
use crate::waiting::{Signal, TSignal};

/// The transactional monitor: entering, waiting, signalling and leaving are each a transaction.
///
/// The code in between is not, and runs once. It works on a copy of the value, cloned at the first
/// change. A guard cannot wait or signal inside a transaction; there, use
/// [`enter_in`](Self::enter_in). Each step copies the queues, so it costs time in proportion to the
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
    /// Enters, runs `body` and leaves, all as part of `tx`, and returns the body's result.
    ///
    /// The body gets the transaction, so it can use other monitors and variables. It waits for any
    /// condition by [`retry`](hytm::retry), which needs no signal, and can [signal](Visit::signal)
    /// threads that wait in the classic way. It writes only if it changes the value or signals a waiter.
    ///
    /// This takes no place in any queue, but retries until the monitor is empty, so threads that keep
    /// it occupied can starve the transaction. It is not empty after a signal that found a waiter, so a
    /// second visit in the same transaction would then retry.
    ///
    /// A thread in a classic monitor waits on one condition of that monitor. This one waits for a
    /// letter in either of two, and is signalled by neither:
    ///
    /// ```
    /// use hytm::{atomically, guard};
    /// use hytm_primitives::waiting::{Monitor, TMonitor};
    ///
    /// const EMPTIED: usize = 0;
    /// let (home, office) = (TMonitor::new(None, 1), TMonitor::new(None, 1));
    /// let collect = |tx: &mut hytm::Transaction, mailbox: &TMonitor<Option<&'static str>>| {
    ///     mailbox.enter_in(tx, |_, slot| {
    ///         guard(slot.is_some())?;
    ///         slot.signal(EMPTIED);
    ///         Ok(slot.take())
    ///     })
    /// };
    /// let letter = std::thread::scope(|scope| {
    ///     scope.spawn(|| *office.enter() = Some("invoice"));
    ///     atomically(|tx| tx.or(|tx| collect(tx, &home), |tx| collect(tx, &office)))
    /// });
    /// assert_eq!(letter, Some("invoice"));
    /// ```
    ///
    /// # Panics
    ///
    /// If `body` uses this monitor again, through any method that ends in `_in`.
    pub fn enter_in<'tx, R>(
        &self,
        tx: &mut Transaction<'tx>,
        body: impl FnOnce(&mut Transaction<'tx>, &mut Visit<'_, '_, T>) -> StmResult<R>,
    ) -> StmResult<R> {
        self.visit(tx, body)
    }

    /// [`enter_in`](Self::enter_in) for a body that may [`abort`](hytm::abort).
    pub fn try_enter_in<'tx, R, E>(
        &self,
        tx: &mut Transaction<'tx>,
        body: impl FnOnce(&mut Transaction<'tx>, &mut Visit<'_, '_, T>) -> TryResult<R, E>,
    ) -> TryResult<R, E> {
        self.visit(tx, body)
    }

    /// Borrows the value, in any transaction including [`read_only`](hytm::read_only).
    /// It retries until the monitor is empty.
    pub fn read_in<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<&'a T> {
        self.schedule_once_empty(tx)?;
        Ok(draft::read(&self.value, tx)?)
    }

    /// [`enter_in`](Self::enter_in) for a body that only changes the value. If it returns a
    /// condition, it leaves by [`signal_and_return`](super::MonitorGuard::signal_and_return).
    ///
    /// # Panics
    ///
    /// If there is no such condition.
    pub fn visit_in(
        &self,
        tx: &mut Transaction,
        body: impl FnOnce(&mut T) -> Option<usize>,
    ) -> StmResult<()> {
        self.enter_in(tx, |_, visit| {
            if let Some(condition) = body(visit) {
                visit.signal(condition);
            }
            Ok(())
        })
    }

    fn visit<'tx, R, E: From<StmError>>(
        &self,
        tx: &mut Transaction<'tx>,
        body: impl FnOnce(&mut Transaction<'tx>, &mut Visit<'_, '_, T>) -> Result<R, E>,
    ) -> Result<R, E> {
        let schedule = self.schedule_once_empty(tx)?;
        draft::edit(&self.value, tx, |tx, value| {
            let mut visit = Visit {
                value,
                schedule,
                signals: Vec::new(),
            };
            let result = body(tx, &mut visit)?;
            if !visit.signals.is_empty() {
                // The entry queue of an empty monitor is empty, so the first signalled runs next.
                let signals = visit.signals.into_iter().map(Step::SignalAndContinue);
                let mut schedule = schedule.clone();
                for step in iter::once(Step::Enter).chain(signals) {
                    schedule.apply(step);
                }
                self.step_from(tx, schedule, Step::Leave)?;
            }
            Ok(result)
        })
    }

    fn schedule_once_empty<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
    ) -> StmResult<&'a Schedule<TSignal>> {
        let schedule = self.schedule.read_ref(tx)?;
        guard(!schedule.is_occupied())?;
        Ok(schedule)
    }

    /// Stores `schedule` after `step`. Returns the signal to sleep on, if that queued the caller.
    fn step_from(
        &self,
        tx: &mut Transaction,
        mut schedule: Schedule<TSignal>,
        step: Step,
    ) -> StmResult<Option<Arc<TSignal>>> {
        let handoff = schedule.apply(step);
        self.schedule.write(tx, schedule)?;
        if let Some(next) = handoff.raise {
            next.raise_in(tx)?;
        }
        Ok(handoff.sleep_on)
    }

    /// Takes `step` in a transaction that also stores `changed`, and sleeps if it queued the caller.
    pub(super) fn step(&self, step: Step, changed: Option<&Arc<T>>) {
        let step_in = |tx: &mut Transaction| {
            let schedule = self.schedule.read(tx)?;
            self.step_from(tx, schedule, step)
        };
        let turn = match changed {
            Some(value) => atomically_over::<T, _, _>(|tx| {
                self.value.write(tx, Arc::clone(value))?;
                step_in(tx)
            }),
            None => atomically_over::<(), _, _>(step_in),
        };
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
        postponed::run_overdue();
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
