use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::schedule::Schedule;
use crate::Draft;
use crate::waiting::TSignal;

/// A transaction's stay in a [`TMonitor`](super::TMonitor). It gives the value as a [`Draft`] does,
/// and can signal.
pub struct Visit<'a, 'b, T> {
    pub(super) value: &'a mut Draft<'b, Arc<T>>,
    pub(super) schedule: &'a Schedule<TSignal>,
    /// The signalled conditions that have waiters, in order.
    pub(super) signals: Vec<usize>,
}

impl<T> Visit<'_, '_, T> {
    /// Signals the longest waiter on `condition` that this visit has not signalled yet, if any.
    ///
    /// Signalled threads resume in order when the transaction commits. The first finds the value as
    /// the body left it; the others must test their conditions again.
    ///
    /// # Panics
    ///
    /// If there is no such condition.
    pub fn signal(&mut self, condition: usize) {
        if self.waiting(condition) > 0 {
            self.signals.push(condition);
        }
    }

    /// How many threads wait on `condition` and have not been signalled.
    ///
    /// # Panics
    ///
    /// If there is no such condition.
    pub fn waiting(&self, condition: usize) -> usize {
        let signalled = self.signals.iter().filter(|&&it| it == condition).count();
        self.schedule.waiting(condition) - signalled
    }
}

impl<T> Deref for Visit<'_, '_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value
    }
}

impl<T: Clone> DerefMut for Visit<'_, '_, T> {
    fn deref_mut(&mut self) -> &mut T {
        Arc::make_mut(self.value)
    }
}

impl<T: fmt::Debug> fmt::Debug for Visit<'_, '_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
