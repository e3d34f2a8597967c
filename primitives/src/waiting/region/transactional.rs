use hytm::internal::atomically;
use hytm::{StmResult, TVar, Transaction, guard};

use super::CriticalRegion;
use crate::nonblocking::opaque_debug;

/// The transactional conditional critical region. Each body works on a clone of the value.
///
/// - **Progress:** lock-free, apart from sleeping for the condition.
/// - **Fairness:** none; every change wakes every sleeper and they race.
/// - **Needs:** transactions with `retry`.
pub struct TRegion<T> {
    value: TVar<T>,
}

impl<T: Clone + Send + Sync + 'static> TRegion<T> {
    /// [`CriticalRegion::when`] as part of `tx`, retrying until `ready` holds.
    pub fn when_in<R>(
        &self,
        tx: &mut Transaction,
        ready: impl FnOnce(&T) -> bool,
        body: impl FnOnce(&mut T) -> R,
    ) -> StmResult<R> {
        let current = self.value.read_ref(tx)?;
        guard(ready(current))?;
        let mut value = current.clone();
        let result = body(&mut value);
        self.value.write(tx, value)?;
        Ok(result)
    }
}

impl<T: Clone + Send + Sync + 'static> CriticalRegion<T> for TRegion<T> {
    fn new(value: T) -> Self {
        Self {
            value: TVar::new(value),
        }
    }

    fn when<R>(&self, mut ready: impl FnMut(&T) -> bool, mut body: impl FnMut(&mut T) -> R) -> R {
        atomically(|tx| self.when_in(tx, &mut ready, &mut body))
    }
}

opaque_debug!(TRegion<T>);
