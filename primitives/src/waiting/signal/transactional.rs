use hytm::internal::atomically;
use hytm::{Reader, StmResult, TVar, Transaction, guard};

use super::Signal;

/// The transactional one-shot signal.
///
/// - **Progress:** `raise` is lock-free.
/// - **Fairness:** every waiter wakes.
/// - **Needs:** transactions with `retry`.
#[derive(Debug, Default)]
pub struct TSignal {
    raised: TVar<bool>,
}

impl TSignal {
    /// [`Signal::raise`] as part of `tx`.
    pub fn raise_in(&self, tx: &mut Transaction) -> StmResult<()> {
        self.raised.write(tx, true)
    }

    /// [`Signal::is_raised`] as part of `tx`.
    pub fn is_raised_in(&self, tx: &mut impl Reader) -> StmResult<bool> {
        self.raised.read(tx)
    }

    /// Retries until the flag is up.
    pub fn wait_in(&self, tx: &mut Transaction) -> StmResult<()> {
        guard(self.is_raised_in(tx)?)
    }
}

impl Signal for TSignal {
    fn raise(&self) {
        atomically(|tx| self.raise_in(tx));
    }

    fn is_raised(&self) -> bool {
        self.raised.read_atomic()
    }

    fn wait(&self) {
        atomically(|tx| self.wait_in(tx));
    }
}
