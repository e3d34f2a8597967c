use hytm::internal::atomically;
use hytm::{Reader, StmResult, TVar, Transaction};

use super::Counter;

/// The transactional counter.
///
/// - **Progress:** lock-free.
/// - **Fairness:** an `add` that keeps losing gets priority.
/// - **Needs:** transactions.
#[derive(Debug, Default)]
pub struct TCounter {
    value: TVar<u64>,
}

impl TCounter {
    /// [`Counter::add`] as part of `tx`.
    pub fn add_in(&self, tx: &mut Transaction, amount: u64) -> StmResult<u64> {
        let before = self.value.read(tx)?;
        self.value.write(tx, before.wrapping_add(amount))?;
        Ok(before)
    }

    /// [`Counter::get`] as part of `tx`.
    pub fn get_in(&self, tx: &mut impl Reader) -> StmResult<u64> {
        self.value.read(tx)
    }
}

impl Counter for TCounter {
    fn add(&self, amount: u64) -> u64 {
        atomically(|tx| self.add_in(tx, amount))
    }

    fn get(&self) -> u64 {
        self.value.read_atomic()
    }
}
