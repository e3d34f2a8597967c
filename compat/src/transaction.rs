//! The handle through which a closure reads, writes and chooses.
//!
//! The engine's handle has a lifetime and this one may not, so it holds a pointer. Two rules stand
//! in for the lifetime:
//!
//! - Only `Loan` holds a running handle at first, and it ends the process unless it still does when
//!   the loan ends. So the pointer is never used after the borrow that it came from.
//! - The engine's handle is only given out with a lifetime inside a borrow of this one. So nothing
//!   read by reference outlives the attempt.

use std::any::Any;
use std::fmt;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::process;
use std::ptr::NonNull;

use hytm::StmResult;

use crate::TVar;
use crate::detached::Detached;
#[cfg(feature = "profiling")]
use crate::profiling::{Access, Recorder};

/// One attempt at a transaction, as passed to the closure of [`atomically`](crate::atomically).
///
/// A closure that returns with another in its place, as after `mem::take`, aborts the process.
pub struct Transaction {
    state: State,
    #[cfg(feature = "profiling")]
    pub(crate) recorder: Recorder,
}

enum State {
    Running(NonNull<hytm::Transaction<'static>>),
    Detached(Box<Detached>),
}

/// A running handle, for as long as a closure has it.
struct Loan(ManuallyDrop<Transaction>);

impl Drop for Loan {
    #[inline]
    fn drop(&mut self) {
        #[cold]
        fn refuse() -> ! {
            let _ = writeln!(
                io::stderr(),
                "a closure moved its `Transaction` away, which would outlive the attempt: aborting"
            );
            // A panic could be caught, and the handle used afterwards.
            process::abort()
        }
        // Any other running handle on this thread is mutably borrowed by the call that made this.
        if !matches!(self.0.state, State::Running(_)) {
            refuse();
        }
        #[cfg(feature = "profiling")]
        drop(std::mem::take(&mut self.0.recorder));
    }
}

impl Transaction {
    #[inline]
    fn new(state: State) -> Self {
        Self {
            state,
            #[cfg(feature = "profiling")]
            recorder: Recorder::default(),
        }
    }

    /// Runs `f`, which is written for this API, as part of a `hytm` transaction.
    #[inline]
    pub fn within<R>(tx: &mut hytm::Transaction<'_>, f: impl FnOnce(&mut Transaction) -> R) -> R {
        let running = Self::new(State::Running(NonNull::from(tx).cast()));
        f(&mut Loan(ManuallyDrop::new(running)).0)
    }

    /// The same attempt as `hytm` sees it, to pass to its collections.
    ///
    /// # Panics
    ///
    /// If this transaction came from [`default`](Self::default), and not from a closure.
    #[inline]
    #[track_caller]
    pub fn as_hytm(&mut self) -> &mut hytm::Transaction<'_> {
        match self.engine() {
            Ok(tx) => tx,
            Err(_) => panic!("`as_hytm` needs the `Transaction` that a closure was given"),
        }
    }

    #[inline]
    fn engine(&mut self) -> Result<&mut hytm::Transaction<'_>, &mut Detached> {
        match &mut self.state {
            // SAFETY: the loan has not ended, so the pointer is valid and only `self` uses it. The
            // lifetime given to the engine's handle lies within its real one.
            State::Running(tx) => Ok(unsafe { tx.cast().as_mut() }),
            State::Detached(detached) => Err(detached),
        }
    }

    /// A clone of the value of `var`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn read<T: Send + Sync + Any + Clone>(&mut self, var: &TVar<T>) -> StmResult<T> {
        #[cfg(feature = "profiling")]
        self.recorder.note(var.id, Access::Read);
        match self.engine() {
            Ok(tx) => var.as_hytm().read(tx),
            Err(detached) => detached.read(var.as_hytm()),
        }
    }

    /// Sets `var`, for this transaction now and for everyone when it commits.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn write<T: Send + Sync + Any + Clone>(
        &mut self,
        var: &TVar<T>,
        value: T,
    ) -> StmResult<()> {
        #[cfg(feature = "profiling")]
        self.recorder.note(var.id, Access::Write);
        match self.engine() {
            Ok(tx) => var.as_hytm().write(tx, value),
            Err(detached) => detached.write(var.as_hytm(), value),
        }
    }

    /// Sets `var` to `f` of a clone of its value.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn modify<T: Send + Sync + Any + Clone, F>(&mut self, var: &TVar<T>, f: F) -> StmResult<()>
    where
        F: FnOnce(T) -> T,
    {
        #[cfg(feature = "profiling")]
        self.recorder.note(var.id, Access::Update);
        match self.engine() {
            Ok(tx) => var.as_hytm().modify(tx, f),
            Err(detached) => detached.modify(var.as_hytm(), f),
        }
    }

    /// Sets `var`, and returns a clone of its previous value.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn exchange<T: Send + Sync + Any + Clone>(
        &mut self,
        var: &TVar<T>,
        value: T,
    ) -> StmResult<T> {
        #[cfg(feature = "profiling")]
        self.recorder.note(var.id, Access::Update);
        match self.engine() {
            Ok(tx) => var.as_hytm().replace(tx, value),
            Err(detached) => detached.replace(var.as_hytm(), value),
        }
    }

    /// Runs `first`; if that retries, takes back its writes and runs `second`.
    ///
    /// If both retry, a change to anything that either read wakes the transaction.
    #[inline]
    pub fn or<T, F1, F2>(&mut self, first: F1, second: F2) -> StmResult<T>
    where
        F1: Fn(&mut Transaction) -> StmResult<T>,
        F2: Fn(&mut Transaction) -> StmResult<T>,
    {
        #[cfg(feature = "profiling")]
        let (first, second) = self.recorder.branches(first, second);
        match self.engine() {
            Ok(tx) => tx.or(|tx| Self::within(tx, first), |tx| Self::within(tx, second)),
            Err(_) => self.or_detached(first, second),
        }
    }

    #[cold]
    fn or_detached<T>(
        &mut self,
        first: impl FnOnce(&mut Self) -> StmResult<T>,
        second: impl FnOnce(&mut Self) -> StmResult<T>,
    ) -> StmResult<T> {
        if let Err(detached) = self.engine() {
            detached.begin_branch();
        }
        let result = first(self);
        let retried = matches!(result, Err(hytm::StmError::Retry));
        if let Err(detached) = self.engine() {
            detached.end_branch(retried);
        }
        if retried { second(self) } else { result }
    }
}

impl Default for Transaction {
    /// A transaction that belongs to no closure. Only `commit_transaction` can commit it.
    ///
    /// It is for tests. Its attempt runs on a thread of its own, so each step takes microseconds,
    /// and from its first step until it ends, no replaced value is freed anywhere in the process.
    fn default() -> Self {
        Self::new(State::Detached(Box::default()))
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

/// Runs `f`, giving `None` and taking back its writes if it retries.
#[inline]
pub fn optionally<T, F>(tx: &mut Transaction, f: F) -> StmResult<Option<T>>
where
    F: Fn(&mut Transaction) -> StmResult<T>,
{
    tx.or(|tx| f(tx).map(Some), |_| Ok(None))
}

/// The same as [`Transaction::default`], whose costs say nothing about a closure's.
#[cfg(feature = "bench")]
pub fn init_transaction() -> Transaction {
    Transaction::default()
}

/// Commits a transaction from [`init_transaction`], or returns false after a conflict. Either way
/// it is then as new.
///
/// # Panics
///
/// If `tx` was given to a closure: that one commits when the closure returns.
#[cfg(feature = "bench")]
#[track_caller]
pub fn commit_transaction(tx: &mut Transaction) -> bool {
    match tx.engine() {
        Ok(_) => panic!("`commit_transaction` needs a `Transaction` from `init_transaction`"),
        Err(detached) => detached.commit(),
    }
}
