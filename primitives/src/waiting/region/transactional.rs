use hytm::internal::atomically_over;
use hytm::{Reader, StmResult, TVar, Transaction, TryResult, guard};

use super::CriticalRegion;
use crate::draft::{self, Draft};
use crate::nonblocking::opaque_debug;

/// The transactional conditional critical region. A body that changes the value works on a clone.
///
/// - **Progress:** lock-free, apart from sleeping for the condition.
/// - **Fairness:** none; every change wakes every sleeper and they race.
/// - **Needs:** transactions with `retry`.
pub struct TRegion<T> {
    value: TVar<T>,
}

impl<T: Clone + Send + Sync + 'static> TRegion<T> {
    /// Runs `body` on the value as part of `tx`, and returns its result.
    ///
    /// The body gets the transaction, so it can use other regions and variables, and it waits for any
    /// condition by [`retry`](hytm::retry). It writes only if it changes the [`Draft`].
    ///
    /// With classic regions, this transfer would hold one while it waits for the other, and could
    /// deadlock with a transfer the other way:
    ///
    /// ```
    /// use hytm::{atomically, guard, read_only};
    /// use hytm_primitives::waiting::{CriticalRegion, TRegion};
    ///
    /// let (left, right) = (TRegion::new(5), TRegion::new(0));
    /// let transfer = |from: &TRegion<u32>, to: &TRegion<u32>, amount| {
    ///     atomically(|tx| {
    ///         from.enter_in(tx, |tx, stock| {
    ///             guard(**stock >= amount)?;
    ///             **stock -= amount;
    ///             to.when_in(tx, |&stock| stock + amount <= 5, |stock| *stock += amount)
    ///         })
    ///     })
    /// };
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| transfer(&right, &left, 2));
    ///     transfer(&left, &right, 3);
    /// });
    /// let stocks = read_only(|tx| Ok([*left.read_in(tx)?, *right.read_in(tx)?]));
    /// assert_eq!(stocks, [4, 1]);
    /// ```
    ///
    /// # Panics
    ///
    /// If `body` uses this region again, through any method that ends in `_in`.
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

    /// [`CriticalRegion::when`] as part of `tx`, retrying until `ready` holds.
    pub fn when_in<R>(
        &self,
        tx: &mut Transaction,
        ready: impl FnOnce(&T) -> bool,
        body: impl FnOnce(&mut T) -> R,
    ) -> StmResult<R> {
        self.enter_in(tx, |_, value| {
            guard(ready(value))?;
            Ok(body(value))
        })
    }
}

impl<T: Clone + Send + Sync + 'static> CriticalRegion<T> for TRegion<T> {
    fn new(value: T) -> Self {
        Self {
            value: TVar::new(value),
        }
    }

    fn when<R>(&self, mut ready: impl FnMut(&T) -> bool, mut body: impl FnMut(&mut T) -> R) -> R {
        atomically_over::<T, _, _>(|tx| self.when_in(tx, &mut ready, &mut body))
    }
}

opaque_debug!(TRegion<T>);
