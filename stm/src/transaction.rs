//! The handle through which a closure reads, writes and chooses.

use std::fmt;
use std::ptr;

use crate::attempt::Attempt;
use crate::reader::sealed::{Inside, Sealed};
use crate::reader::{Confined, Reader};
use crate::result::{StmError, StmResult, TryError, TryResult};
use crate::tvar::TVar;

/// One attempt at a transaction, as passed to the closure of `atomically`.
///
/// Write `&mut Transaction` in signatures. The lifetime is that of the attempt, and bounds the
/// references that [`TVar::read_ref`] gives.
#[repr(transparent)]
pub struct Transaction<'tx> {
    pub(crate) attempt: Attempt,
    confined: Confined<'tx>,
}

impl<'tx> Transaction<'tx> {
    #[inline]
    pub(crate) fn of(attempt: &'tx mut Attempt) -> &'tx mut Self {
        // SAFETY: `Self` is a transparent wrapper.
        unsafe { &mut *ptr::from_mut(attempt).cast() }
    }

    /// The same as [`TVar::read`].
    #[inline]
    pub fn read<T: Clone + Send + Sync + 'static>(&mut self, var: &TVar<T>) -> StmResult<T> {
        var.read(self)
    }

    /// The same as [`TVar::write`].
    #[inline]
    pub fn write<T: Send + Sync + 'static>(&mut self, var: &TVar<T>, value: T) -> StmResult<()> {
        var.write(self, value)
    }

    /// Runs `first`; if that retries, takes back its writes and runs `second`.
    ///
    /// What `first` read still counts: the transaction commits only if `first` would still retry,
    /// and if both branches retry, a write to anything that either read wakes it.
    ///
    /// ```
    /// use hytm::{TVar, atomically, unwrap_or_retry};
    ///
    /// let (urgent, routine) = (TVar::new(None), TVar::new(Some("sweep")));
    /// let job = atomically(|tx| {
    ///     tx.or(
    ///         |tx| unwrap_or_retry(urgent.replace(tx, None)?),
    ///         |tx| unwrap_or_retry(routine.replace(tx, None)?),
    ///     )
    /// });
    /// assert_eq!(job, "sweep");
    /// ```
    pub fn or<T, F1, F2>(&mut self, first: F1, second: F2) -> StmResult<T>
    where
        F1: FnOnce(&mut Self) -> StmResult<T>,
        F2: FnOnce(&mut Self) -> StmResult<T>,
    {
        self.branch(first, |error| *error == StmError::Retry)
            .unwrap_or_else(|| second(self))
    }

    /// [`or`](Self::or) for branches that may [`abort`](crate::abort). An abort in `first` ends
    /// the transaction, and `second` does not run.
    pub fn try_or<T, E, F1, F2>(&mut self, first: F1, second: F2) -> TryResult<T, E>
    where
        F1: FnOnce(&mut Self) -> TryResult<T, E>,
        F2: FnOnce(&mut Self) -> TryResult<T, E>,
    {
        self.branch(first, |error| {
            matches!(error, TryError::Stm(StmError::Retry))
        })
        .unwrap_or_else(|| second(self))
    }

    /// Runs `body`, or gives `None`, with its writes and hooks undone, if it retries.
    fn branch<T, E>(
        &mut self,
        body: impl FnOnce(&mut Self) -> Result<T, E>,
        is_retry: impl FnOnce(&E) -> bool,
    ) -> Option<Result<T, E>> {
        self.attempt.untidy = true;
        let (checkpoint, hooks) = (self.attempt.writes.begin_branch(), self.attempt.hooks.len());
        let result = body(self);
        if result.as_ref().is_err_and(is_retry) {
            self.attempt.writes.undo_branch(checkpoint);
            self.attempt.hooks.cancel_from(hooks);
            return None;
        }
        self.attempt.writes.keep_branch(checkpoint);
        Some(result)
    }

    /// Runs `hook` once, on this thread, after the transaction has committed and ended.
    ///
    /// This is the place for side effects. A hook from a discarded attempt or an abandoned branch
    /// is dropped without running. Hooks run in order of registration, and may start transactions.
    /// If one panics, the commit stands, the others still run, and then the panic resumes.
    ///
    /// ```
    /// use hytm::{TVar, atomically};
    ///
    /// let stock = TVar::new(1);
    /// let (sold_out, news) = std::sync::mpsc::channel();
    /// atomically(|tx| {
    ///     let sold_out = sold_out.clone();
    ///     tx.after_commit(move || sold_out.send("the last one has gone").unwrap());
    ///     stock.write(tx, 0)
    /// });
    /// assert_eq!(news.try_iter().count(), 1);
    /// ```
    pub fn after_commit(&mut self, hook: impl FnOnce() + 'static) {
        self.attempt.untidy = true;
        self.attempt.hooks.push(Box::new(hook));
    }
}

/// Runs `f`, giving `None` and taking back its writes if it retries.
pub fn optionally<'tx, T, F>(tx: &mut Transaction<'tx>, f: F) -> StmResult<Option<T>>
where
    F: FnOnce(&mut Transaction<'tx>) -> StmResult<T>,
{
    tx.or(|tx| f(tx).map(Some), |_| Ok(None))
}

impl Reader for Transaction<'_> {}

impl Sealed for Transaction<'_> {
    #[inline]
    fn word<T>(&mut self, var: &TVar<T>, _: Inside) -> StmResult<u64> {
        self.attempt.read(var.cell())
    }

    #[inline]
    fn attempt(&mut self, _: Inside) -> &mut Attempt {
        &mut self.attempt
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}
