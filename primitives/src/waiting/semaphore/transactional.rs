use hytm::internal::{atomically, in_transaction};
use hytm::{Reader, StmResult, TVar, Transaction, guard};

use super::{Semaphore, one_more};
use crate::postponed;

/// The transactional counting semaphore. One transaction can take permits from several at once, in
/// any order, with no risk of deadlock.
///
/// It implements [`Semaphore`], so it can stand in for a classic one: a permit at a time, each call a
/// transaction of its own. In code that is transactional throughout, prefer
/// [`hytm::collections::TSemaphore`], whose methods all join the caller's transaction, which moves
/// many permits at once, and whose clones share their permits.
///
/// - **Progress:** lock-free, apart from sleeping for a permit.
/// - **Fairness:** none; a release wakes every sleeper and they race.
/// - **Needs:** transactions with `retry`.
#[derive(Debug)]
pub struct TSemaphore {
    permits: TVar<u32>,
}

impl TSemaphore {
    /// Takes a permit as part of `tx`, retrying until there is one.
    pub fn acquire_in(&self, tx: &mut Transaction) -> StmResult<()> {
        guard(self.try_acquire_in(tx)?)
    }

    /// [`Semaphore::try_acquire`] as part of `tx`.
    pub fn try_acquire_in(&self, tx: &mut Transaction) -> StmResult<bool> {
        match self.permits.read(tx)? {
            0 => Ok(false),
            permits => self.permits.write(tx, permits - 1).map(|()| true),
        }
    }

    /// [`Semaphore::release`] as part of `tx`.
    ///
    /// # Panics
    ///
    /// If there are `u32::MAX` permits already.
    pub fn release_in(&self, tx: &mut Transaction) -> StmResult<()> {
        self.permits.modify(tx, one_more)
    }

    /// [`Semaphore::available`] as part of `tx`.
    pub fn available_in(&self, tx: &mut impl Reader) -> StmResult<u32> {
        self.permits.read(tx)
    }
}

impl Semaphore for TSemaphore {
    fn new(permits: u32) -> Self {
        Self {
            permits: TVar::new(permits),
        }
    }

    fn acquire(&self) {
        postponed::run_overdue();
        atomically(|tx| self.acquire_in(tx));
    }

    fn try_acquire(&self) -> bool {
        atomically(|tx| self.try_acquire_in(tx))
    }

    fn release(&self) {
        atomically(|tx| self.release_in(tx));
    }

    fn available(&self) -> u32 {
        self.permits.read_atomic()
    }

    fn take_back_permit(&self) {
        if in_transaction() {
            let permits = self.permits.clone();
            postponed::push(move || Self { permits }.release());
        } else {
            self.release();
        }
    }
}
