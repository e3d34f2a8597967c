use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, OnceLock};

use hytm::internal::{atomically_over, in_transaction};

use super::schedule::{Step, guard_methods};
use super::{MonitorGuard, TMonitor};
use crate::postponed;

/// Proof of being inside a [`TMonitor`].
///
/// Dropped inside a transaction, it leaves the monitor when the attempt ends, whether that commits,
/// retries or panics. Its changes are kept in every case.
#[must_use = "the monitor is left as soon as the guard is dropped"]
pub struct TMonitorGuard<'a, T: Clone + Send + Sync + 'static> {
    monitor: &'a TMonitor<T>,
    /// Fetched at the first use since the thread last got in.
    value: OnceLock<Arc<T>>,
    /// Whether the monitor has yet to store `value`.
    changed: bool,
    left: bool,
}

impl<'a, T: Clone + Send + Sync + 'static> TMonitorGuard<'a, T> {
    pub(super) fn new(monitor: &'a TMonitor<T>) -> Self {
        Self {
            monitor,
            value: OnceLock::new(),
            changed: false,
            left: false,
        }
    }

    fn changed_value(&self) -> Option<&Arc<T>> {
        self.value.get().filter(|_| self.changed)
    }

    fn step(&mut self, step: Step) {
        match step {
            Step::SignalAndContinue(_) => self.monitor.step(step, None),
            Step::Leave | Step::SignalAndReturn(_) => self.monitor.step(step, self.changed_value()),
            _ => {
                self.give_value_back();
                self.monitor.step(step, None);
            }
        }
    }

    /// A thread keeps no copy while it sleeps. That would keep alive what others take out of the
    /// value, and then run its destructors inside the monitor.
    fn give_value_back(&mut self) {
        if let Some(value) = self.changed_value() {
            atomically_over::<T, _, _>(|tx| self.monitor.value.write(tx, Arc::clone(value)));
        }
        self.changed = false;
        self.value.take();
    }
}

impl<T: Clone + Send + Sync + 'static> MonitorGuard for TMonitorGuard<'_, T> {
    guard_methods!();
}

impl<T: Clone + Send + Sync + 'static> Deref for TMonitorGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.get_or_init(|| self.monitor.value.read_atomic())
    }
}

impl<T: Clone + Send + Sync + 'static> DerefMut for TMonitorGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.get_or_init(|| self.monitor.value.read_atomic());
        let value = Arc::make_mut(self.value.get_mut().expect("it was just fetched"));
        self.changed = true;
        value
    }
}

impl<T: Clone + Send + Sync + 'static> Drop for TMonitorGuard<'_, T> {
    fn drop(&mut self) {
        if self.left {
            return;
        }
        if in_transaction() {
            let (monitor, changed) = (self.monitor.share(), self.changed_value().cloned());
            postponed::push(move || monitor.step(Step::Leave, changed.as_ref()));
        } else {
            self.step(Step::Leave);
        }
    }
}

impl<T: Clone + Send + Sync + 'static> fmt::Debug for TMonitorGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMonitorGuard").finish_non_exhaustive()
    }
}
