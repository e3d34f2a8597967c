//! Words that keep the first value written, and consensus on top of them.

use hytm::internal::atomically;
use hytm::{Reader, StmResult, TVar, Transaction};

use crate::sync::{AtomicU128, Ordering::SeqCst};

/// A word that starts empty and keeps the first value it is given.
pub trait Sticky: Default + Send + Sync {
    /// The value, once there is one.
    fn load(&self) -> Option<u64>;

    /// Consensus among any number of threads: every call returns the first proposal.
    fn decide(&self, proposal: u64) -> u64;

    /// The sticky write. It succeeds if it is the first, or if the first wrote the same value.
    fn write(&self, value: u64) -> bool {
        self.decide(value) == value
    }
}

/// A [`Sticky`] word with a spare bit for "written", so that every value can be stored.
///
/// - **Progress:** wait-free. A processor without 128-bit atomics uses a lock instead.
/// - **Needs:** 128-bit compare-and-swap.
#[derive(Debug)]
pub struct StickyRegister(AtomicU128);

const EMPTY: u128 = 1 << 64;

impl Default for StickyRegister {
    fn default() -> Self {
        Self(AtomicU128::new(EMPTY))
    }
}

impl Sticky for StickyRegister {
    #[inline]
    fn load(&self) -> Option<u64> {
        self.0.load(SeqCst).try_into().ok()
    }

    #[inline]
    fn decide(&self, proposal: u64) -> u64 {
        match self
            .0
            .compare_exchange(EMPTY, proposal.into(), SeqCst, SeqCst)
        {
            Ok(_) => proposal,
            Err(first) => first as u64,
        }
    }
}

/// A [`Sticky`] word on a transactional variable.
///
/// - **Progress:** that of a transaction.
#[derive(Debug, Default)]
pub struct TStickyRegister(TVar<Option<u64>>);

impl TStickyRegister {
    /// [`Sticky::load`] as part of `tx`.
    pub fn load_in(&self, tx: &mut impl Reader) -> StmResult<Option<u64>> {
        self.0.read(tx)
    }

    /// [`Sticky::decide`] as part of `tx`.
    pub fn decide_in(&self, tx: &mut Transaction, proposal: u64) -> StmResult<u64> {
        if let Some(first) = self.0.read(tx)? {
            return Ok(first);
        }
        self.0.write(tx, Some(proposal))?;
        Ok(proposal)
    }

    /// [`Sticky::write`] as part of `tx`.
    pub fn write_in(&self, tx: &mut Transaction, value: u64) -> StmResult<bool> {
        Ok(self.decide_in(tx, value)? == value)
    }
}

impl Sticky for TStickyRegister {
    fn load(&self) -> Option<u64> {
        self.0.read_atomic()
    }

    fn decide(&self, proposal: u64) -> u64 {
        atomically(|tx| self.decide_in(tx, proposal))
    }

    fn write(&self, value: u64) -> bool {
        atomically(|tx| self.write_in(tx, value))
    }
}
