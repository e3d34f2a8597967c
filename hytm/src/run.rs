//! The ways to run a transaction.

use std::convert::{Infallible, identity};
use std::time::Duration;

use hytm_stm::dispatch as engine;

use crate::dispatcher::Dispatcher;
use crate::{ReadTransaction, StmResult, TimedOut, Transaction, TryResult};

/// Runs `f` as one transaction, as often as it takes to commit, and returns its result.
///
/// ```
/// use hytm::{TVar, atomically};
///
/// let (left, right) = (TVar::new(1), TVar::new(2));
/// atomically(|tx| {
///     let was_left = left.read(tx)?;
///     let was_right = right.replace(tx, was_left)?;
///     left.write(tx, was_right)
/// });
/// assert_eq!((left.read_atomic(), right.read_atomic()), (2, 1));
/// ```
///
/// # Panics
///
/// - If `f` panics. Nothing is written, and the thread can run further transactions.
/// - If called inside another transaction's closure. Pass the outer [`Transaction`] down instead.
/// - If `f` retries without having read a variable, since nothing could wake it.
/// - If 16,384 other live threads have used this library.
#[inline]
#[track_caller]
pub fn atomically<R, F>(f: F) -> R
where
    F: FnMut(&mut Transaction<'_>) -> StmResult<R>,
{
    engine::atomically(Dispatcher::of::<F>(), f)
}

/// Runs a transaction that cannot write. Its first attempt keeps no log, which makes it faster.
///
/// It always runs in software, may [`retry`](crate::retry), and panics as [`atomically`] does.
///
/// ```
/// # use hytm::{TVar, read_only};
/// let (a, b) = (TVar::new(1), TVar::new(2));
/// assert_eq!(read_only(|tx| Ok(a.read(tx)? + b.read(tx)?)), 3);
/// ```
///
/// A write does not compile:
///
/// ```compile_fail,E0308
/// # use hytm::{TVar, read_only};
/// let a = TVar::new(1);
/// read_only(|tx| a.write(tx, 2));
/// ```
#[inline]
#[track_caller]
pub fn read_only<R, F>(f: F) -> R
where
    F: FnMut(&mut ReadTransaction<'_>) -> StmResult<R>,
{
    engine::read_only(Dispatcher::software(), f)
}

/// Runs a transaction that may [`abort`](crate::abort), which discards its writes and gives `Err`.
///
/// `?` works on every [`StmResult`] inside. It panics as [`atomically`] does.
///
/// ```
/// use hytm::{TVar, abort, try_atomically};
///
/// let balance = TVar::new(20);
/// let outcome = try_atomically(|tx| {
///     balance.modify(tx, |balance| balance - 30)?;
///     if balance.read(tx)? < 0 {
///         return abort("overdrawn");
///     }
///     Ok(())
/// });
/// assert_eq!((outcome, balance.read_atomic()), (Err("overdrawn"), 20));
/// ```
#[inline]
#[track_caller]
pub fn try_atomically<R, E, F>(f: F) -> Result<R, E>
where
    F: FnMut(&mut Transaction<'_>) -> TryResult<R, E>,
{
    engine::try_atomically(Dispatcher::of::<F>(), f)
}

/// Runs a transaction, but gives up once it has slept or conflicted for `timeout`.
///
/// On expiry nothing is written. An attempt is never interrupted, and the first always runs, so a
/// zero timeout means "try once". It panics as [`atomically`] does.
///
/// ```
/// use std::time::Duration;
/// use hytm::{TVar, TimedOut, atomically_timeout, guard};
///
/// let ready = TVar::new(false);
/// let outcome = atomically_timeout(Duration::from_millis(5), |tx| guard(ready.read(tx)?));
/// assert_eq!(outcome, Err(TimedOut));
/// ```
#[inline]
#[track_caller]
pub fn atomically_timeout<R, F>(timeout: Duration, f: F) -> Result<R, TimedOut>
where
    F: FnMut(&mut Transaction<'_>) -> StmResult<R>,
{
    engine::atomically_timeout(Dispatcher::of::<F>(), timeout, f)
}

/// A transaction as a future, for any executor: [`retry`](crate::retry) suspends the task.
///
/// The future is `Send` when `f` is. It commits and returns `Ready` in the same poll, so dropping
/// it at any moment loses nothing. Where a thread would wait for another transaction, the task is
/// suspended instead. A task that never has to wait yields to its executor now and then, so a
/// first poll may be `Pending` even though the transaction could commit.
///
/// Polling panics as [`atomically`] does, and also after the future has finished or panicked.
///
/// ```
/// use hytm::{TVar, atomically_async, unwrap_or_retry};
///
/// async fn take(slot: &TVar<Option<u32>>) -> u32 {
///     atomically_async(|tx| unwrap_or_retry(slot.replace(tx, None)?)).await
/// }
/// # let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
/// # assert_eq!(runtime.block_on(take(&TVar::new(Some(7)))), 7);
/// ```
#[track_caller]
pub fn atomically_async<R, F>(f: F) -> impl Future<Output = R>
where
    F: FnMut(&mut Transaction<'_>) -> StmResult<R>,
{
    engine::atomically_async(Dispatcher::for_polls_of::<F>(), f)
}

/// [`try_atomically`] as a future, which behaves as that of [`atomically_async`] does.
///
/// ```
/// use hytm::{TVar, abort, guard, try_atomically_async};
///
/// async fn book(seats: &TVar<u32>, is_closed: &TVar<bool>) -> Result<(), &'static str> {
///     try_atomically_async(|tx| {
///         if is_closed.read(tx)? {
///             return abort("closed");
///         }
///         guard(seats.read(tx)? > 0)?;
///         Ok(seats.modify(tx, |seats| seats - 1)?)
///     })
///     .await
/// }
/// # let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
/// # assert_eq!(runtime.block_on(book(&TVar::new(0), &TVar::new(true))), Err("closed"));
/// ```
#[track_caller]
pub fn try_atomically_async<R, E, F>(f: F) -> impl Future<Output = Result<R, E>>
where
    F: FnMut(&mut Transaction<'_>) -> TryResult<R, E>,
{
    engine::run_async(Dispatcher::for_polls_of::<F>(), None, f, |outcome| {
        outcome.expect("there is no time limit")
    })
}

/// [`atomically_timeout`] as a future, which behaves as that of [`atomically_async`] does.
///
/// The time runs from this call. It needs no timer from the executor.
///
/// ```
/// use std::time::Duration;
/// use hytm::{TVar, TimedOut, atomically_timeout_async, guard};
///
/// let ready = TVar::new(false);
/// let wait = atomically_timeout_async(Duration::from_millis(5), |tx| guard(ready.read(tx)?));
/// # let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
/// assert_eq!(runtime.block_on(wait), Err(TimedOut));
/// ```
#[track_caller]
pub fn atomically_timeout_async<R, F>(
    timeout: Duration,
    mut f: F,
) -> impl Future<Output = Result<R, TimedOut>>
where
    F: FnMut(&mut Transaction<'_>) -> StmResult<R>,
{
    engine::run_async::<_, R, Infallible, _>(
        Dispatcher::for_polls_of::<F>(),
        Some(timeout),
        move |tx| Ok(f(tx)?),
        |outcome| outcome.map(|Ok(result)| result),
    )
}

/// [`atomically_timeout_async`] for a transaction that may [`abort`](crate::abort).
#[track_caller]
pub fn try_atomically_timeout_async<R, E, F>(
    timeout: Duration,
    f: F,
) -> impl Future<Output = Result<Result<R, E>, TimedOut>>
where
    F: FnMut(&mut Transaction<'_>) -> TryResult<R, E>,
{
    engine::run_async(Dispatcher::for_polls_of::<F>(), Some(timeout), f, identity)
}
