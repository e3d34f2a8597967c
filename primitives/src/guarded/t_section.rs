use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use hytm::internal::atomically;
use hytm::{StmResult, TVar, Transaction};

use super::{GuardedSection, Reply};
use crate::nonblocking::opaque_debug;

/// The transactional guarded section. Nobody waits to enter a transaction anyway, so it needs no
/// queue: each caller runs its own request on a clone of the value, and every reply is ready at once.
///
/// A request is a transaction, so it cannot submit another. Compose with [`run_in`](Self::run_in).
///
/// - **Progress:** lock-free.
/// - **Fairness:** a request that keeps losing gets priority.
/// - **Needs:** transactions.
pub struct TSection<T> {
    value: TVar<T>,
}

impl<T: Clone + Send + Sync + 'static> TSection<T> {
    /// Runs `request` on the value as part of `tx`.
    pub fn run_in<R>(
        &self,
        tx: &mut Transaction,
        request: impl FnOnce(&mut T) -> R,
    ) -> StmResult<R> {
        let mut value = self.value.read(tx)?;
        let result = request(&mut value);
        self.value.write(tx, value)?;
        Ok(result)
    }
}

impl<T: Clone + Send + Sync + 'static> GuardedSection<T> for TSection<T> {
    fn new(value: T) -> Self {
        Self {
            value: TVar::new(value),
        }
    }

    fn submit<R: Send + 'static>(
        &self,
        mut request: impl FnMut(&mut T) -> R + Send + 'static,
    ) -> Reply<R> {
        let mut began = false;
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            atomically(|tx| {
                began = true;
                self.run_in(tx, &mut request)
            })
        }));
        match outcome {
            // The transaction was refused. That is the caller's fault, who may never read the reply.
            Err(refusal) if !began => resume_unwind(refusal),
            outcome => Reply::ready(outcome),
        }
    }
}

opaque_debug!(TSection<T>);
