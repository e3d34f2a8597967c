use hytm::internal::atomically;
use hytm::{Reader, StmResult, TVar, Transaction};

use super::Register;

/// A [`Register`] on a transactional variable.
///
/// - **Progress:** that of a transaction.
#[derive(Debug)]
pub struct TRegister(TVar<u64>);

impl TRegister {
    /// [`Register::load`] as part of `tx`.
    pub fn load_in(&self, tx: &mut impl Reader) -> StmResult<u64> {
        self.0.read(tx)
    }

    /// [`Register::store`] as part of `tx`.
    pub fn store_in(&self, tx: &mut Transaction, value: u64) -> StmResult<()> {
        self.0.write(tx, value)
    }

    /// [`Register::test_and_set`] as part of `tx`.
    pub fn test_and_set_in(&self, tx: &mut Transaction) -> StmResult<bool> {
        Ok(self.swap_in(tx, 1)? != 0)
    }

    /// [`Register::swap`] as part of `tx`.
    pub fn swap_in(&self, tx: &mut Transaction, value: u64) -> StmResult<u64> {
        self.read_modify_write_in(tx, |_| value)
    }

    /// [`Register::fetch_and_add`] as part of `tx`.
    pub fn fetch_and_add_in(&self, tx: &mut Transaction, amount: u64) -> StmResult<u64> {
        self.read_modify_write_in(tx, |old| old.wrapping_add(amount))
    }

    /// [`Register::add_and_fetch`] as part of `tx`.
    pub fn add_and_fetch_in(&self, tx: &mut Transaction, amount: u64) -> StmResult<u64> {
        Ok(self.fetch_and_add_in(tx, amount)?.wrapping_add(amount))
    }

    /// [`Register::fetch_and_max`] as part of `tx`.
    pub fn fetch_and_max_in(&self, tx: &mut Transaction, floor: u64) -> StmResult<u64> {
        self.read_modify_write_in(tx, |old| old.max(floor))
    }

    /// [`Register::read_modify_write`] as part of `tx`.
    pub fn read_modify_write_in(
        &self,
        tx: &mut Transaction,
        change: impl FnOnce(u64) -> u64,
    ) -> StmResult<u64> {
        let old = self.0.read(tx)?;
        let new = change(old);
        // A transaction that writes nothing disturbs nobody.
        if new != old {
            self.0.write(tx, new)?;
        }
        Ok(old)
    }

    /// [`Register::compare_and_swap`] as part of `tx`.
    pub fn compare_and_swap_in(
        &self,
        tx: &mut Transaction,
        expected: u64,
        new: u64,
    ) -> StmResult<Result<(), u64>> {
        let old = self.read_modify_write_in(tx, |old| if old == expected { new } else { old })?;
        Ok(if old == expected { Ok(()) } else { Err(old) })
    }
}

impl Register for TRegister {
    fn new(value: u64) -> Self {
        Self(TVar::new(value))
    }

    fn load(&self) -> u64 {
        self.0.read_atomic()
    }

    fn store(&self, value: u64) {
        atomically(|tx| self.store_in(tx, value));
    }

    fn test_and_set(&self) -> bool {
        atomically(|tx| self.test_and_set_in(tx))
    }

    fn swap(&self, value: u64) -> u64 {
        atomically(|tx| self.swap_in(tx, value))
    }

    fn fetch_and_add(&self, amount: u64) -> u64 {
        atomically(|tx| self.fetch_and_add_in(tx, amount))
    }

    fn add_and_fetch(&self, amount: u64) -> u64 {
        atomically(|tx| self.add_and_fetch_in(tx, amount))
    }

    fn fetch_and_max(&self, floor: u64) -> u64 {
        atomically(|tx| self.fetch_and_max_in(tx, floor))
    }

    fn read_modify_write(&self, change: impl Fn(u64) -> u64) -> u64 {
        atomically(|tx| self.read_modify_write_in(tx, &change))
    }

    fn compare_and_swap(&self, expected: u64, new: u64) -> Result<(), u64> {
        atomically(|tx| self.compare_and_swap_in(tx, expected, new))
    }
}
