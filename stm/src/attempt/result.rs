//! How a closure says that it did not finish.

use std::error::Error;
use std::fmt;

/// Why an attempt stopped early. Pass it up with `?`.
///
/// Keep it as it is on the way: a `Retry` that is turned into another error never sleeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StmError {
    /// The attempt met a conflict, and the transaction runs again at once.
    Failure,
    /// The attempt called [`retry`], and runs again when something that it read has changed.
    Retry,
}

impl fmt::Display for StmError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Failure => "the attempt conflicted with another transaction",
            Self::Retry => "the attempt asked to wait for a change",
        })
    }
}

impl Error for StmError {}

/// The result of a step of a transaction.
pub type StmResult<T> = Result<T, StmError>;

/// Why an attempt that may [`abort`] stopped early. `?` makes one from a [`StmError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TryError<E> {
    /// The transaction runs again.
    Stm(StmError),
    /// The transaction ends with this error and writes nothing.
    Abort(E),
}

impl<E> From<StmError> for TryError<E> {
    #[inline]
    fn from(error: StmError) -> Self {
        Self::Stm(error)
    }
}

/// The result of a step of a transaction that may [`abort`].
pub type TryResult<T, E> = Result<T, TryError<E>>;

/// A transaction did not commit within its time limit, and wrote nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimedOut;

impl fmt::Display for TimedOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the transaction timed out")
    }
}

impl Error for TimedOut {}

/// Gives up this attempt and sleeps until another transaction changes a variable that it read.
///
/// In the first branch of [`Transaction::or`](crate::Transaction::or), it moves on to the second.
/// A transaction that retries having read nothing could never wake, so it panics.
#[inline]
pub fn retry<T>() -> StmResult<T> {
    Err(StmError::Retry)
}

/// Calls [`retry`] unless `condition` holds.
#[inline]
pub fn guard(condition: bool) -> StmResult<()> {
    if condition { Ok(()) } else { retry() }
}

/// Unwraps `Some`, and calls [`retry`] on `None`.
#[inline]
pub fn unwrap_or_retry<T>(option: Option<T>) -> StmResult<T> {
    option.ok_or(StmError::Retry)
}

/// Ends a `try_atomically` transaction, or the innermost [`catch`](crate::Transaction::catch),
/// with `error`, discarding its writes.
#[inline]
pub fn abort<T, E>(error: E) -> TryResult<T, E> {
    Err(TryError::Abort(error))
}
