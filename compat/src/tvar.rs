//! The variable.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use hytm::StmResult;

use crate::Transaction;

/// A variable that transactions share. Cloning gives another handle to the same variable.
pub struct TVar<T> {
    inner: hytm::TVar<T>,
    #[cfg(feature = "profiling")]
    pub(crate) id: crate::profiling::VarId,
}

// Generic code written for this API asks no more of `T` than these two do.
// SAFETY: every way to make one requires `T: Send + Sync`, and it is invariant in `T`.
unsafe impl<T: Send> Send for TVar<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for TVar<T> {}

impl<T: Any + Send + Sync + Clone> TVar<T> {
    /// Makes a variable. This works inside and outside transactions.
    #[inline]
    #[track_caller]
    pub fn new(value: T) -> Self {
        hytm::TVar::new(value).into()
    }

    /// Names the variable for the `hytm-profile` feature, as [`hytm::TVar::labelled`] does.
    #[inline]
    #[must_use]
    pub fn labelled(mut self, label: impl fmt::Display) -> Self {
        self.inner = self.inner.labelled(label);
        self
    }

    /// A clone of the value.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn read(&self, tx: &mut Transaction) -> StmResult<T> {
        tx.read(self)
    }

    /// Sets the value, for this transaction now and for everyone when it commits.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn write(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        tx.write(self, value)
    }

    /// Sets the value to `f` of a clone of it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn modify<F>(&self, tx: &mut Transaction, f: F) -> StmResult<()>
    where
        F: FnOnce(T) -> T,
    {
        tx.modify(self, f)
    }

    /// Sets the value, and returns a clone of the previous one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn exchange(&self, tx: &mut Transaction, value: T) -> StmResult<T> {
        tx.exchange(self, value)
    }

    /// `stm`'s name for [`exchange`](Self::exchange).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn replace(&self, tx: &mut Transaction, value: T) -> StmResult<T> {
        tx.exchange(self, value)
    }

    /// A clone of the committed value. Inside a transaction, it is no part of that transaction.
    #[inline]
    pub fn read_atomic(&self) -> T {
        self.inner.read_atomic()
    }

    /// [`read_atomic`](Self::read_atomic) in a new `Arc`, which downcasts to `T`.
    ///
    /// The engine keeps no `Arc` to share, so no two results are `Arc::ptr_eq`. Where the clone
    /// costs too much, use a `TVar<Arc<T>>`.
    pub fn read_ref_atomic(&self) -> Arc<dyn Any + Send + Sync> {
        Arc::new(self.read_atomic())
    }

    /// Sets the value in a commit of its own. Inside a transaction, it is no part of that
    /// transaction, and happens again on every attempt.
    #[inline]
    pub fn write_atomic(&self, value: T) {
        self.inner.write_atomic(value);
    }

    /// Whether two handles name the same variable.
    #[inline]
    pub fn ref_eq(this: &Self, other: &Self) -> bool {
        hytm::TVar::ref_eq(&this.inner, &other.inner)
    }

    /// The same variable as `hytm` sees it. `From` goes the other way.
    #[inline]
    pub fn as_hytm(&self) -> &hytm::TVar<T> {
        &self.inner
    }
}

impl<T: Send + Sync> From<hytm::TVar<T>> for TVar<T> {
    #[inline]
    fn from(inner: hytm::TVar<T>) -> Self {
        Self {
            inner,
            #[cfg(feature = "profiling")]
            id: crate::profiling::VarId::unused(),
        }
    }
}

impl<T> Clone for TVar<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self {
            inner: self.inner.clone(),
            #[cfg(feature = "profiling")]
            id: self.id,
        }
    }
}

/// Shows the committed value.
impl<T: Any + Send + Sync + fmt::Debug> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
