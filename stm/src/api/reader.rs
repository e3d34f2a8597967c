//! Transactions that only read, and code that works in either kind.

use std::fmt;
use std::marker::PhantomData;

use super::tvar::TVar;
use crate::attempt::Attempt;
use crate::attempt::result::StmResult;
use crate::cell::orec::Snapshot;

pub(crate) mod sealed {
    use super::{Attempt, TVar};

    /// Stops generic code outside the crate from calling the methods below.
    pub struct Inside(pub(crate) ());

    pub trait Sealed {
        /// The word that `var` holds in this attempt, unless that is doomed.
        fn word<T>(&mut self, var: &TVar<T>, inside: Inside) -> Option<u64>;
        fn attempt(&mut self, inside: Inside) -> &mut Attempt;
    }
}
use sealed::{Inside, Sealed};

/// A [`Transaction`](crate::Transaction) or a [`ReadTransaction`].
///
/// A function that only reads can take `&mut impl Reader`, and then works in both:
///
/// ```
/// use hytm::{Reader, StmResult, TVar, atomically, read_only};
///
/// fn total(tx: &mut impl Reader, accounts: &[TVar<u32>]) -> StmResult<u32> {
///     accounts.iter().map(|account| account.read(tx)).sum()
/// }
///
/// let accounts = [TVar::new(1), TVar::new(2)];
/// assert_eq!(read_only(|tx| total(tx, &accounts)), 3);
/// assert_eq!(atomically(|tx| total(tx, &accounts)), 3);
/// ```
///
/// It cannot be implemented outside this crate.
pub trait Reader: Sealed {}

impl<R: Reader> Reader for &mut R {}

impl<R: Reader> Sealed for &mut R {
    #[inline(always)]
    fn word<T>(&mut self, var: &TVar<T>, inside: Inside) -> Option<u64> {
        R::word(self, var, inside)
    }

    #[inline(always)]
    fn attempt(&mut self, inside: Inside) -> &mut Attempt {
        R::attempt(self, inside)
    }
}

/// Keeps a transaction on its thread, and its lifetime from being changed.
pub(crate) type Confined<'tx> = PhantomData<*mut &'tx ()>;

/// The attempt that `read_only` passes to its closure. It has no way to write.
pub struct ReadTransaction<'tx> {
    /// What may be read without logging. Held by value so that it can stay in registers.
    gate: Snapshot,
    attempt: &'tx mut Attempt,
    confined: Confined<'tx>,
}

impl<'tx> ReadTransaction<'tx> {
    #[inline]
    pub(crate) fn of(attempt: &'tx mut Attempt) -> Self {
        Self {
            gate: attempt.unlogged_gate(),
            attempt,
            confined: PhantomData,
        }
    }

    /// The same as [`TVar::read`].
    #[inline]
    pub fn read<T: Clone + Send + Sync + 'static>(&mut self, var: &TVar<T>) -> StmResult<T> {
        var.read(self)
    }
}

impl Reader for ReadTransaction<'_> {}

impl Sealed for ReadTransaction<'_> {
    #[inline(always)]
    fn word<T>(&mut self, var: &TVar<T>, _: Inside) -> Option<u64> {
        let cell = var.cell();
        match cell.read(self.gate) {
            Some((_, word)) => Some(word),
            None => self.attempt.read_out_of_line(cell),
        }
    }

    #[inline(always)]
    fn attempt(&mut self, _: Inside) -> &mut Attempt {
        self.attempt
    }
}

impl fmt::Debug for ReadTransaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadTransaction").finish_non_exhaustive()
    }
}
