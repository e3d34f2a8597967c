//! How a step or a whole transaction ends.

use std::error::Error;
use std::fmt::{self, Debug, Display};

use hytm::{StmError, StmResult, TryError};

/// `fast-stm`'s name for [`StmResult`].
pub type StmClosureResult<T> = StmResult<T>;

/// The result of a step that may [`abort`].
pub type TransactionClosureResult<T, E> = Result<T, TransactionError<E>>;

/// Why a step that may [`abort`] stopped early. `?` makes one from a [`StmError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionError<E> {
    /// The transaction runs again.
    Stm(StmError),
    /// The transaction ends with this error and writes nothing.
    Abort(E),
}

impl<E> From<StmError> for TransactionError<E> {
    #[inline]
    fn from(error: StmError) -> Self {
        Self::Stm(error)
    }
}

/// Lets `?` pass an abort up to [`hytm::try_atomically`].
impl<E> From<TransactionError<E>> for TryError<E> {
    #[inline]
    fn from(error: TransactionError<E>) -> Self {
        match error {
            TransactionError::Stm(error) => Self::Stm(error),
            TransactionError::Abort(error) => Self::Abort(error),
        }
    }
}

impl<E: Display> Display for TransactionError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stm(error) => Display::fmt(error, f),
            Self::Abort(error) => write!(f, "the transaction was aborted: {error}"),
        }
    }
}

impl<E: Debug + Display> Error for TransactionError<E> {}

/// Ends the transaction with `error`, discarding its writes.
#[inline]
pub fn abort<T, E>(error: E) -> TransactionClosureResult<T, E> {
    Err(TransactionError::Abort(error))
}

/// Unwraps `Some`, and calls [`abort`] with `error` on `None`.
#[inline]
pub fn unwrap_or_abort<T, E>(option: Option<T>, error: E) -> TransactionClosureResult<T, E> {
    option.ok_or(TransactionError::Abort(error))
}

/// `?` for a step that aborts with another type of error, which `From` turns into the one named.
///
/// ```
/// use hytm_compat::{abort, atomically_with_err, try_or_coerce};
///
/// let outcome: Result<(), String> = atomically_with_err(|_| {
///     try_or_coerce!(abort::<(), &str>("sold out"), String);
///     Ok(())
/// });
/// assert_eq!(outcome.unwrap_err(), "sold out");
/// ```
#[macro_export]
macro_rules! try_or_coerce {
    ($step:expr, $target:ident) => {
        (match $step {
            ::core::result::Result::Ok(value) => ::core::result::Result::Ok(value),
            ::core::result::Result::Err($crate::TransactionError::Stm(error)) => {
                ::core::result::Result::Err($crate::TransactionError::Stm(error))
            }
            ::core::result::Result::Err($crate::TransactionError::Abort(error)) => {
                $crate::abort($target::from(error))
            }
        })?
    };
}

/// How [`Transaction::with_control_and_err`](crate::Transaction::with_control_and_err) ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "the transaction may not have committed"]
pub enum TransactionResult<T, E> {
    /// It committed.
    Validated(T),
    /// The closure called [`abort`].
    Cancelled(E),
    /// The `control` function gave up.
    Abandoned,
}

use TransactionResult::{Abandoned, Cancelled, Validated};

impl<T, E> TransactionResult<T, E> {
    /// Whether it committed.
    pub fn is_validated(&self) -> bool {
        matches!(self, Validated(_))
    }

    /// Whether it committed, with a result that satisfies `f`.
    pub fn is_validated_and(self, f: impl FnOnce(T) -> bool) -> bool {
        self.validated().is_some_and(f)
    }

    /// Whether the closure aborted.
    pub fn is_cancelled(&self) -> bool {
        matches!(self, Cancelled(_))
    }

    /// Whether the closure aborted, with an error that satisfies `f`.
    pub fn is_cancelled_and(self, f: impl FnOnce(E) -> bool) -> bool {
        self.cancelled().is_some_and(f)
    }

    /// Whether the `control` function gave up.
    pub fn failed(self) -> bool {
        matches!(self, Abandoned)
    }

    /// The result, if it committed.
    pub fn validated(self) -> Option<T> {
        let Validated(value) = self else { return None };
        Some(value)
    }

    /// The error, if the closure aborted.
    pub fn cancelled(self) -> Option<E> {
        let Cancelled(error) = self else { return None };
        Some(error)
    }

    /// The result. Panics with `message` unless it committed.
    #[track_caller]
    pub fn expect(self, message: &str) -> T
    where
        E: Debug,
    {
        match self {
            Validated(value) => value,
            Cancelled(error) => refuse(message, Some(&error)),
            Abandoned => refuse(message, None),
        }
    }

    /// The error. Panics with `message` unless the closure aborted.
    #[track_caller]
    pub fn expect_err(self, message: &str) -> E
    where
        T: Debug,
    {
        match self {
            Cancelled(error) => error,
            Validated(value) => refuse(message, Some(&value)),
            Abandoned => refuse(message, None),
        }
    }

    /// The result. Panics unless it committed.
    #[track_caller]
    pub fn unwrap(self) -> T
    where
        E: Debug,
    {
        self.expect("the transaction did not commit")
    }

    /// The error. Panics unless the closure aborted.
    #[track_caller]
    pub fn unwrap_err(self) -> E
    where
        T: Debug,
    {
        self.expect_err("the transaction was not cancelled")
    }

    /// The result if it committed, or else the default.
    pub fn unwrap_or_default(self) -> T
    where
        T: Default,
    {
        self.validated().unwrap_or_default()
    }
}

#[cold]
#[track_caller]
fn refuse(message: &str, found: Option<&dyn Debug>) -> ! {
    match found {
        Some(found) => panic!("{message}: {found:?}"),
        None => panic!("{message}"),
    }
}
