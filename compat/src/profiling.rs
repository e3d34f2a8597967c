//! Counts of what one transaction did.

use std::cell::RefCell;
use std::collections::HashMap;
use std::iter::Sum;
use std::ops::AddAssign;
use std::rc::Rc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use hytm::{StmError, StmResult};

use crate::{
    Transaction, TransactionClosureResult, TransactionControl, TransactionError, TransactionResult,
};

/// What a transaction did, over all of its attempts.
///
/// Steps taken through [`Transaction::as_hytm`] are not counted. Nor is an attempt in hardware that
/// the CPU undid, counts and all.
#[derive(Debug, Default)]
pub struct TransactionTallies {
    /// Runs of the closure.
    pub n_attempts: AtomicUsize,
    /// Runs that ended in [`StmError::Retry`].
    pub n_retry: AtomicUsize,
    /// Runs that ended in [`StmError::Failure`]. A conflict at the commit is not among them.
    pub n_error: AtomicUsize,
    /// Calls of `read`.
    pub n_read: AtomicUsize,
    /// Calls of `read`, `modify` or `exchange` on a variable that the attempt had only read.
    pub n_redundant_read: AtomicUsize,
    /// Calls of `read`, `modify` or `exchange` on a variable that the attempt had only written.
    pub n_read_after_write: AtomicUsize,
    /// Calls of `write`, `modify` or `exchange`.
    pub n_write: AtomicUsize,
}

impl TransactionTallies {
    fn counts(&mut self) -> [&mut usize; 7] {
        [
            &mut self.n_attempts,
            &mut self.n_retry,
            &mut self.n_error,
            &mut self.n_read,
            &mut self.n_redundant_read,
            &mut self.n_read_after_write,
            &mut self.n_write,
        ]
        .map(AtomicUsize::get_mut)
    }
}

impl AddAssign for TransactionTallies {
    fn add_assign(&mut self, mut other: Self) {
        for (total, count) in self.counts().into_iter().zip(other.counts()) {
            *total = total.wrapping_add(*count);
        }
    }
}

impl Sum for TransactionTallies {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        let mut total = Self::default();
        all.for_each(|tallies| total += tallies);
        total
    }
}

/// Shared by a handle and its clones.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct VarId(usize);

impl VarId {
    pub(crate) fn unused() -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// One step on a variable, or all of an attempt's steps on it so far.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// Both a read and a write.
    Update,
}

#[derive(Default)]
struct Record {
    tallies: TransactionTallies,
    touched: HashMap<VarId, Access>,
}

/// Where a [`Transaction`] counts its steps: by default, nowhere.
#[derive(Clone, Default)]
pub(crate) struct Recorder(Option<Rc<RefCell<Record>>>);

impl Recorder {
    fn with<R>(&self, f: impl FnOnce(&mut Record) -> R) -> Option<R> {
        self.0.as_ref().map(|record| f(&mut record.borrow_mut()))
    }

    pub(crate) fn note(&self, var: VarId, step: Access) {
        self.with(|Record { tallies, touched }| {
            let before = touched.get(&var).copied();
            match step {
                Access::Read => *tallies.n_read.get_mut() += 1,
                Access::Write | Access::Update => *tallies.n_write.get_mut() += 1,
            }
            match (step, before) {
                (Access::Write, _) | (_, None | Some(Access::Update)) => {}
                (_, Some(Access::Read)) => *tallies.n_redundant_read.get_mut() += 1,
                (_, Some(Access::Write)) => *tallies.n_read_after_write.get_mut() += 1,
            }
            let after = match before {
                None => step,
                // Reading back its own write does not make the attempt depend on the variable.
                Some(Access::Write) => Access::Write,
                Some(Access::Read) if step == Access::Read => Access::Read,
                Some(_) => Access::Update,
            };
            touched.insert(var, after);
        });
    }

    /// Makes the branches of an `or` count here. The second starts from what the first started from.
    pub(crate) fn branches<T, F1, F2>(
        &self,
        first: F1,
        second: F2,
    ) -> (
        impl FnOnce(&mut Transaction) -> StmResult<T> + use<T, F1, F2>,
        impl FnOnce(&mut Transaction) -> StmResult<T> + use<T, F1, F2>,
    )
    where
        F1: Fn(&mut Transaction) -> StmResult<T>,
        F2: Fn(&mut Transaction) -> StmResult<T>,
    {
        let (for_first, for_second) = (self.clone(), self.clone());
        let touched = self.with(|record| record.touched.clone());
        (
            move |tx| {
                tx.recorder = for_first;
                first(tx)
            },
            move |tx| {
                for_second.with(|record| record.touched = touched.unwrap_or_default());
                tx.recorder = for_second;
                second(tx)
            },
        )
    }

    fn counting() -> Self {
        Self(Some(Rc::default()))
    }

    /// Runs one attempt of `f`, and counts it.
    fn attempt<T, E: Rerun>(
        &self,
        tx: &mut Transaction,
        f: impl Fn(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        self.with(|record| {
            *record.tallies.n_attempts.get_mut() += 1;
            record.touched.clear();
        });
        tx.recorder = self.clone();
        f(tx).inspect_err(|error| {
            self.with(|Record { tallies, .. }| match error.cause() {
                Some(StmError::Retry) => *tallies.n_retry.get_mut() += 1,
                Some(StmError::Failure) => *tallies.n_error.get_mut() += 1,
                None => {}
            });
        })
    }

    fn tallies(self) -> TransactionTallies {
        self.0.unwrap_or_default().take().tallies
    }
}

/// An error that may ask for another attempt.
trait Rerun {
    fn cause(&self) -> Option<StmError>;
}

impl Rerun for StmError {
    fn cause(&self) -> Option<StmError> {
        Some(*self)
    }
}

impl<E> Rerun for TransactionError<E> {
    fn cause(&self) -> Option<StmError> {
        match self {
            Self::Stm(why) => Some(*why),
            Self::Abort(_) => None,
        }
    }
}

impl Transaction {
    /// [`with`](Self::with), and its tallies.
    #[track_caller]
    pub fn profile_with<T, F>(f: F) -> (T, TransactionTallies)
    where
        F: Fn(&mut Transaction) -> StmResult<T>,
    {
        let recorder = Recorder::counting();
        let outcome = Self::with(|tx| recorder.attempt(tx, &f));
        (outcome, recorder.tallies())
    }

    /// [`with_control`](Self::with_control), and its tallies.
    #[track_caller]
    pub fn profile_with_control<T, F, C>(control: C, f: F) -> (Option<T>, TransactionTallies)
    where
        F: Fn(&mut Transaction) -> StmResult<T>,
        C: FnMut(StmError) -> TransactionControl,
    {
        let recorder = Recorder::counting();
        let outcome = Self::with_control(control, |tx| recorder.attempt(tx, &f));
        (outcome, recorder.tallies())
    }

    /// [`with_err`](Self::with_err), and its tallies.
    #[track_caller]
    pub fn profile_with_err<T, F, E>(f: F) -> (Result<T, E>, TransactionTallies)
    where
        F: Fn(&mut Transaction) -> TransactionClosureResult<T, E>,
    {
        let recorder = Recorder::counting();
        let outcome = Self::with_err(|tx| recorder.attempt(tx, &f));
        (outcome, recorder.tallies())
    }

    /// [`with_control_and_err`](Self::with_control_and_err), and its tallies.
    #[track_caller]
    pub fn profile_with_control_and_err<T, F, C, E>(
        control: C,
        f: F,
    ) -> (TransactionResult<T, E>, TransactionTallies)
    where
        F: Fn(&mut Transaction) -> TransactionClosureResult<T, E>,
        C: FnMut(StmError) -> TransactionControl,
    {
        let recorder = Recorder::counting();
        let outcome = Self::with_control_and_err(control, |tx| recorder.attempt(tx, &f));
        (outcome, recorder.tallies())
    }
}
