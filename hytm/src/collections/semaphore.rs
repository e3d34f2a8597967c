//! A count of permits.

use std::fmt::{self, Debug};

use crate::internal::{label_whole, parts_of_new};
use crate::{Reader, StmResult, TVar, Transaction, guard};

/// A counting semaphore. Cloning it gives another handle to the same permits.
///
/// Permits have no owner, and nothing returns them but [`release`](Self::release). Waiters are
/// woken oldest first, but one that needs more permits than there are lets the next go ahead, so
/// small requests can overtake a large one indefinitely.
///
/// ```
/// use hytm::atomically;
/// use hytm::collections::TSemaphore;
///
/// let (cores, gigabytes) = (TSemaphore::new(4), TSemaphore::new(16));
/// // Takes both or neither, so the order cannot deadlock.
/// atomically(|tx| {
///     cores.acquire(tx)?;
///     gigabytes.acquire_many(tx, 10)
/// });
/// assert!(!atomically(|tx| gigabytes.try_acquire_many(tx, 10)));
/// ```
#[derive(Clone)]
pub struct TSemaphore {
    permits: TVar<usize>,
}

impl TSemaphore {
    /// Creates a semaphore with `permits` available. The default has none.
    #[track_caller]
    pub fn new(permits: usize) -> Self {
        let _parts = parts_of_new("TSemaphore");
        Self {
            permits: TVar::new(permits),
        }
    }

    /// Names the semaphore in the profiler's reports, as [`TVar::labelled`] does.
    #[inline]
    #[must_use]
    pub fn labelled(self, label: impl fmt::Display) -> Self {
        label_whole(&self.permits, label);
        self
    }

    /// The number of permits available.
    pub fn available_permits(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.permits.read(tx)
    }

    /// Takes a permit, and retries if there is none.
    pub fn acquire(&self, tx: &mut Transaction) -> StmResult<()> {
        self.acquire_many(tx, 1)
    }

    /// Takes `count` permits, and retries if there are fewer.
    pub fn acquire_many(&self, tx: &mut Transaction, count: usize) -> StmResult<()> {
        guard(self.try_acquire_many(tx, count)?)
    }

    /// Takes a permit if there is one, and says whether there was.
    pub fn try_acquire(&self, tx: &mut Transaction) -> StmResult<bool> {
        self.try_acquire_many(tx, 1)
    }

    /// Takes `count` permits if there are that many, and says whether there were.
    pub fn try_acquire_many(&self, tx: &mut Transaction, count: usize) -> StmResult<bool> {
        if count == 0 {
            return Ok(true);
        }
        let Some(left) = self.permits.read(tx)?.checked_sub(count) else {
            return Ok(false);
        };
        self.permits.write(tx, left)?;
        Ok(true)
    }

    /// Adds a permit.
    ///
    /// # Panics
    ///
    /// If there would be more than `usize::MAX`.
    #[track_caller]
    pub fn release(&self, tx: &mut Transaction) -> StmResult<()> {
        self.release_many(tx, 1)
    }

    /// Adds `count` permits.
    ///
    /// # Panics
    ///
    /// If there would be more than `usize::MAX`.
    #[track_caller]
    pub fn release_many(&self, tx: &mut Transaction, count: usize) -> StmResult<()> {
        if count == 0 {
            return Ok(());
        }
        let permits = self.permits.read(tx)?.checked_add(count);
        let permits = permits.expect("a semaphore cannot hold more than usize::MAX permits");
        self.permits.write(tx, permits)
    }
}

impl Default for TSemaphore {
    #[track_caller]
    fn default() -> Self {
        Self::new(0)
    }
}

impl Debug for TSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("TSemaphore")
            .field("permits", &self.permits.read_atomic())
            .finish()
    }
}
