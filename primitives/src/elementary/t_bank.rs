use hytm::internal::atomically;
use hytm::{Reader, StmResult, TVar, Transaction};

use super::bank::{Bank, Change, check};

/// A [`Bank`] of transactional variables.
///
/// - **Progress:** that of a transaction.
#[derive(Debug)]
pub struct TBank(Box<[TVar<u64>]>);

impl TBank {
    /// [`Bank::load`] as part of `tx`.
    pub fn load_in(&self, tx: &mut impl Reader, index: usize) -> StmResult<u64> {
        self.0[index].read(tx)
    }

    /// [`Bank::store`] as part of `tx`.
    pub fn store_in(&self, tx: &mut Transaction, index: usize, value: u64) -> StmResult<()> {
        self.0[index].write(tx, value)
    }

    /// [`Bank::compare_and_swap`] as part of `tx`.
    pub fn compare_and_swap_in(&self, tx: &mut Transaction, changes: &[Change]) -> StmResult<bool> {
        check(changes, self.0.len());
        for change in changes {
            if self.load_in(tx, change.index)? != change.expected {
                return Ok(false);
            }
        }
        for change in changes {
            self.store_in(tx, change.index, change.new)?;
        }
        Ok(true)
    }

    /// [`Bank::copy`] as part of `tx`.
    pub fn copy_in(&self, tx: &mut Transaction, from: usize, to: usize) -> StmResult<()> {
        let value = self.load_in(tx, from)?;
        self.store_in(tx, to, value)
    }

    /// [`Bank::swap`] as part of `tx`.
    pub fn swap_in(&self, tx: &mut Transaction, first: usize, second: usize) -> StmResult<()> {
        let value = self.load_in(tx, first)?;
        let other = self.0[second].replace(tx, value)?;
        self.store_in(tx, first, other)
    }
}

impl Bank for TBank {
    fn new(values: &[u64]) -> Self {
        Self(values.iter().copied().map(TVar::new).collect())
    }

    fn load(&self, index: usize) -> u64 {
        self.0[index].read_atomic()
    }

    fn store(&self, index: usize, value: u64) {
        atomically(|tx| self.store_in(tx, index, value));
    }

    fn compare_and_swap(&self, changes: &[Change]) -> bool {
        atomically(|tx| self.compare_and_swap_in(tx, changes))
    }

    fn copy(&self, from: usize, to: usize) {
        atomically(|tx| self.copy_in(tx, from, to));
    }

    fn swap(&self, first: usize, second: usize) {
        atomically(|tx| self.swap_in(tx, first, second));
    }
}
