//! The ways to run a transaction.

use std::convert::Infallible;

use hytm::{StmError, StmResult, TryError};

use crate::{Transaction, TransactionClosureResult, TransactionError, TransactionResult};

/// What a `control` function wants done about an attempt that stopped early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionControl {
    /// Go on as without a `control` function.
    Retry,
    /// Give up, and write nothing.
    Abort,
}

/// Runs `f` as one transaction, as often as it takes to commit, and returns its result.
///
/// # Panics
///
/// If `f` panics, which writes nothing, or if called inside another transaction.
#[inline]
#[track_caller]
pub fn atomically<T, F>(f: F) -> T
where
    F: Fn(&mut Transaction) -> StmResult<T>,
{
    // Here and below, `&f` would be called through a shim in std that is not inlined.
    hytm::atomically(move |tx| {
        Transaction::within(tx, |tx| f(tx)).map_err(|why| before_rerun(tx, why))
    })
}

/// [`atomically`] for a closure that may [`abort`](crate::abort), which gives `Err`.
#[inline]
#[track_caller]
pub fn atomically_with_err<T, E, F>(f: F) -> Result<T, E>
where
    F: Fn(&mut Transaction) -> TransactionClosureResult<T, E>,
{
    hytm::try_atomically(move |tx| {
        Transaction::within(tx, |tx| f(tx)).map_err(|error| match error {
            TransactionError::Stm(why) => TryError::Stm(before_rerun(tx, why)),
            TransactionError::Abort(error) => TryError::Abort(error),
        })
    })
}

/// What to tell the engine about an attempt that ended in `why`.
#[inline]
fn before_rerun(tx: &mut hytm::Transaction<'_>, why: StmError) -> StmError {
    #[cold]
    fn sleep(tx: &mut hytm::Transaction<'_>) -> StmError {
        // The engine panics on a retry that has read nothing, where this API sleeps for ever.
        let _parts = hytm::internal::Parts::unlisted();
        let never_written = hytm::TVar::new(());
        never_written.read(tx).err().unwrap_or(StmError::Retry)
    }
    match why {
        StmError::Retry if cfg!(feature = "wait-on-retry") => sleep(tx),
        _ => StmError::Failure,
    }
}

/// Why a transaction with a `control` function left the engine without committing.
enum Stop<E> {
    Cancelled(E),
    Abandoned,
    /// The closure returned `Failure`, and no conflict was the cause.
    Failed,
}

impl Transaction {
    /// The same as [`atomically`].
    #[inline]
    #[track_caller]
    pub fn with<T, F>(f: F) -> T
    where
        F: Fn(&mut Transaction) -> StmResult<T>,
    {
        atomically(f)
    }

    /// The same as [`atomically_with_err`].
    #[inline]
    #[track_caller]
    pub fn with_err<T, F, E>(f: F) -> Result<T, E>
    where
        F: Fn(&mut Transaction) -> TransactionClosureResult<T, E>,
    {
        atomically_with_err(f)
    }

    /// Runs `f` as a transaction, and asks `control` whether to go on each time that `f` retries or
    /// fails. Gives `None` if it says no.
    ///
    /// `control` is asked before a sleep, not during one, and must not run a transaction. It hears
    /// of conflicts only with the `early-conflict-detection` feature, and then only of those that
    /// a step of `f` met.
    ///
    /// ```
    /// use hytm_compat::{TVar, Transaction, TransactionControl, guard};
    ///
    /// let open = TVar::new(false);
    /// let entered = Transaction::with_control(|_| TransactionControl::Abort, |tx| guard(open.read(tx)?));
    /// assert_eq!(entered, None);
    /// ```
    #[inline]
    #[track_caller]
    pub fn with_control<T, F, C>(control: C, f: F) -> Option<T>
    where
        F: Fn(&mut Transaction) -> StmResult<T>,
        C: FnMut(StmError) -> TransactionControl,
    {
        Self::with_control_and_err::<T, _, C, Infallible>(control, move |tx| Ok(f(tx)?)).validated()
    }

    /// [`with_control`](Self::with_control) for a closure that may [`abort`](crate::abort).
    #[inline]
    #[track_caller]
    pub fn with_control_and_err<T, F, C, E>(mut control: C, f: F) -> TransactionResult<T, E>
    where
        F: Fn(&mut Transaction) -> TransactionClosureResult<T, E>,
        C: FnMut(StmError) -> TransactionControl,
    {
        // The engine ignores an abort from an attempt that met a conflict, and runs it again. That
        // keeps conflicts from `control`, and is why its refusal has to be remembered.
        let mut gave_up = false;
        loop {
            let outcome = hytm::try_atomically(|tx| {
                if gave_up {
                    return hytm::abort(Stop::Abandoned);
                }
                let why = match Self::within(tx, |tx| f(tx)) {
                    Ok(value) => return Ok(value),
                    Err(TransactionError::Abort(error)) => {
                        return hytm::abort(Stop::Cancelled(error));
                    }
                    Err(TransactionError::Stm(why)) => why,
                };
                if why == StmError::Failure && !cfg!(feature = "early-conflict-detection") {
                    return hytm::abort(Stop::Failed);
                }
                gave_up = control(why) == TransactionControl::Abort;
                if gave_up {
                    return hytm::abort(Stop::Abandoned);
                }
                Err(before_rerun(tx, why).into())
            });
            match outcome {
                Ok(value) => return TransactionResult::Validated(value),
                Err(Stop::Cancelled(error)) => return TransactionResult::Cancelled(error),
                Err(Stop::Failed) if control(StmError::Failure) == TransactionControl::Retry => {
                    std::thread::yield_now();
                }
                Err(Stop::Failed | Stop::Abandoned) => return TransactionResult::Abandoned,
            }
        }
    }
}
