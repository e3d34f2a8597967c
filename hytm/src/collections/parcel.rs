//! Moving a value that is not `Clone` through a collection.

use std::fmt::{self, Debug};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use crate::internal::{label_whole, parts_of_new};
use crate::{StmResult, TVar, Transaction};

const UNCLAIMED: u64 = 0;

/// Carries a value that is not `Clone`, or not `Sync`, through any collection or [`TVar`].
///
/// Attempts pass around clones of the parcel, which all stand for the one value. It stays inside
/// until a transaction that [`claim`](Self::claim)s it has committed, so an attempt that reruns or
/// aborts loses nothing. If nobody claims it, it is dropped with the last clone.
///
/// ```
/// use hytm::atomically;
/// use hytm::collections::{Parcel, TQueue};
///
/// let job: Box<dyn FnOnce() -> u32 + Send> = Box::new(|| 42);
/// let (jobs, parcel) = (TQueue::unbounded(), Parcel::new(job));
/// atomically(|tx| jobs.push(tx, parcel.clone()));
///
/// let job = atomically(|tx| jobs.pop(tx)?.claim(tx)).into_inner();
/// assert_eq!(job(), 42);
/// ```
pub struct Parcel<T>(Arc<Contents<T>>);

struct Contents<T> {
    /// Only the owner locks it, so nobody ever waits.
    value: Mutex<Option<T>>,
    /// The ticket of the claim that owns the value.
    owner: TVar<u64>,
    /// Each attempt's claim gets its own, so one that was thrown away never matches `owner`.
    last_ticket: AtomicU64,
}

/// The right to a [`Parcel`]'s value, once the transaction that made it has committed.
///
/// Dropping it after that commit drops the value.
#[must_use = "return it from the transaction, and call `into_inner` for the value"]
pub struct Claim<T> {
    parcel: Parcel<T>,
    ticket: u64,
}

impl<T> Parcel<T> {
    /// Wraps `value`. Do this before the transaction, and give each attempt a clone.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let _parts = parts_of_new("Parcel");
        Self(Arc::new(Contents {
            value: Mutex::new(Some(value)),
            owner: TVar::new(UNCLAIMED),
            last_ticket: AtomicU64::new(UNCLAIMED),
        }))
    }

    /// Names the parcel in the profiler's reports, as [`TVar::labelled`] does.
    #[inline]
    #[must_use]
    pub fn labelled(self, label: impl fmt::Display) -> Self {
        label_whole(&self.0.owner, label);
        self
    }

    /// Claims the value for this transaction.
    ///
    /// # Panics
    ///
    /// If it is claimed already, as when one parcel was pushed twice.
    #[track_caller]
    pub fn claim(&self, tx: &mut Transaction) -> StmResult<Claim<T>> {
        let claim = self.try_claim(tx)?;
        Ok(claim.expect("the parcel is claimed already: use `try_claim` if several may want it"))
    }

    /// Claims the value, unless it is claimed already. A sender can cancel a queued job this way.
    pub fn try_claim(&self, tx: &mut Transaction) -> StmResult<Option<Claim<T>>> {
        if self.0.owner.read(tx)? != UNCLAIMED {
            return Ok(None);
        }
        // Tickets need only differ.
        let ticket = self.0.last_ticket.fetch_add(1, Relaxed) + 1;
        self.0.owner.write(tx, ticket)?;
        let parcel = self.clone();
        Ok(Some(Claim { parcel, ticket }))
    }
}

impl<T> Claim<T> {
    /// The value.
    ///
    /// # Panics
    ///
    /// If the claim has not committed: its transaction is still running, or it escaped from an
    /// attempt or a branch that was thrown away. The value then stays in the parcel.
    #[track_caller]
    pub fn into_inner(self) -> T {
        self.take()
            .expect("the claim has not committed: return it from the transaction first")
    }

    fn take(&self) -> Option<T> {
        let Contents { value, owner, .. } = &*self.parcel.0;
        if owner.read_atomic() != self.ticket {
            return None;
        }
        value.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// The sender may still hold a clone of the parcel, and be waiting for the value's destructor.
impl<T> Drop for Claim<T> {
    fn drop(&mut self) {
        drop(self.take());
    }
}

impl<T> Clone for Parcel<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Debug for Parcel<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let claimed = self.0.owner.read_atomic() != UNCLAIMED;
        f.debug_struct("Parcel").field("claimed", &claimed).finish()
    }
}

impl<T> Debug for Claim<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Claim").finish_non_exhaustive()
    }
}
