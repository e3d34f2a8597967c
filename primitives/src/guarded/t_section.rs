use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use hytm::internal::atomically_over;
use hytm::{Reader, StmResult, TVar, Transaction, TryResult};

use super::{GuardedSection, Reply};
use crate::draft::{self, Draft};
use crate::nonblocking::opaque_debug;

/// The transactional guarded section. Nobody waits to enter a transaction anyway, so it needs no
/// queue: each caller runs its own request on a clone of the value, and every reply is ready at once.
///
/// A request is a transaction, so it cannot submit another. Compose with [`enter_in`](Self::enter_in).
///
/// - **Progress:** lock-free.
/// - **Fairness:** a request that keeps losing gets priority.
/// - **Needs:** transactions.
pub struct TSection<T> {
    value: TVar<T>,
}

impl<T: Clone + Send + Sync + 'static> TSection<T> {
    /// Runs `body` on the value as part of `tx`, and returns its result.
    ///
    /// The body gets the transaction, so it can use other sections and variables, and it waits for any
    /// condition by [`retry`](hytm::retry). It writes only if it changes the [`Draft`].
    ///
    /// A request to a classic section can wait neither for a condition nor for another section's
    /// reply. This one does both, and holds up nobody while it sleeps:
    ///
    /// ```
    /// use hytm::{atomically, guard};
    /// use hytm_primitives::guarded::{GuardedSection, TSection};
    ///
    /// let (jobs, next_id) = (TSection::new(Vec::new()), TSection::new(1));
    /// let started = std::thread::scope(|scope| {
    ///     scope.spawn(|| jobs.submit(|jobs| jobs.push("print")));
    ///     atomically(|tx| {
    ///         jobs.enter_in(tx, |tx, jobs| {
    ///             guard(!jobs.is_empty())?;
    ///             let id = next_id.run_in(tx, |next| std::mem::replace(next, *next + 1))?;
    ///             Ok((id, jobs.remove(0)))
    ///         })
    ///     })
    /// });
    /// assert_eq!(started, (1, "print"));
    /// ```
    ///
    /// # Panics
    ///
    /// If `body` uses this section again, through any method that ends in `_in`.
    pub fn enter_in<'tx, R>(
        &self,
        tx: &mut Transaction<'tx>,
        body: impl FnOnce(&mut Transaction<'tx>, &mut Draft<'_, T>) -> StmResult<R>,
    ) -> StmResult<R> {
        draft::edit(&self.value, tx, body)
    }

    /// [`enter_in`](Self::enter_in) for a body that may [`abort`](hytm::abort).
    pub fn try_enter_in<'tx, R, E>(
        &self,
        tx: &mut Transaction<'tx>,
        body: impl FnOnce(&mut Transaction<'tx>, &mut Draft<'_, T>) -> TryResult<R, E>,
    ) -> TryResult<R, E> {
        draft::edit(&self.value, tx, body)
    }

    /// Borrows the value, in any transaction including [`read_only`](hytm::read_only).
    pub fn read_in<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<&'a T> {
        draft::read(&self.value, tx)
    }

    /// Runs `request` on the value as part of `tx`.
    pub fn run_in<R>(
        &self,
        tx: &mut Transaction,
        request: impl FnOnce(&mut T) -> R,
    ) -> StmResult<R> {
        self.enter_in(tx, |_, value| Ok(request(value)))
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
            atomically_over::<T, _, _>(|tx| {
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
