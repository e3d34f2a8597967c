//! A count of entries that threads change without conflicting.

use std::array;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::{Reader, StmResult, TVar, Transaction};

const STRIPES: usize = 32;

/// The wrapping sum of one variable per thread.
///
/// Striping by thread, not by key, keeps each variable in one core's cache.
pub(super) struct Length {
    stripes: [TVar<usize>; STRIPES],
}

impl Length {
    pub(super) fn new(len: usize) -> Self {
        Self {
            stripes: array::from_fn(|stripe| TVar::new(if stripe == 0 { len } else { 0 })),
        }
    }

    pub(super) fn get(&self, tx: &mut impl Reader) -> StmResult<usize> {
        let mut sum = 0_usize;
        for stripe in &self.stripes {
            sum = sum.wrapping_add(stripe.read(tx)?);
        }
        Ok(sum)
    }

    /// Roughly the committed count, as no part of any transaction.
    pub(super) fn committed(&self) -> usize {
        rough_sum(self.stripes.iter().map(TVar::read_atomic))
    }

    /// Roughly the count, without conflicting with the threads that are changing it.
    pub(super) fn estimate(&self, tx: &mut Transaction) -> StmResult<usize> {
        let own = &self.stripes[own_stripe()];
        let others = (self.stripes.iter()).filter(|stripe| !TVar::ref_eq(stripe, own));
        Ok(rough_sum(
            others.map(TVar::read_atomic).chain([own.read(tx)?]),
        ))
    }

    #[inline]
    pub(super) fn add(&self, tx: &mut Transaction, change: isize) -> StmResult<()> {
        self.stripes[own_stripe()].modify(tx, |count| count.wrapping_add_signed(change))
    }

    pub(super) fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        // Zeroing the other threads' stripes would mislead `estimate` until the commit.
        let len = self.get(tx)?;
        self.add(tx, -(len as isize))
    }
}

fn rough_sum(stripes: impl Iterator<Item = usize>) -> usize {
    // Seeing a removal without the insertion before it can take the sum below zero.
    (stripes.fold(0, usize::wrapping_add) as isize).max(0) as usize
}

/// How many live threads use each stripe. Any choice of stripe is correct, hence `Relaxed`.
static TENANTS: [AtomicUsize; STRIPES] = [const { AtomicUsize::new(0) }; STRIPES];

/// A thread's use of one stripe, in every `Length`.
struct Lease(usize);

impl Lease {
    fn least_shared() -> Self {
        loop {
            // Variables allocated in a row tend to share cache lines, so hand them out far apart.
            let (stripe, tenants) = (1..=STRIPES)
                .map(|turn| turn * 13 % STRIPES)
                .map(|stripe| (stripe, TENANTS[stripe].load(Relaxed)))
                .min_by_key(|&(_, tenants)| tenants)
                .expect("there is at least one stripe");
            let claim = TENANTS[stripe].compare_exchange(tenants, tenants + 1, Relaxed, Relaxed);
            if claim.is_ok() {
                return Self(stripe);
            }
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        TENANTS[self.0].fetch_sub(1, Relaxed);
    }
}

#[inline]
fn own_stripe() -> usize {
    thread_local!(static LEASE: Lease = Lease::least_shared());
    // The lease is gone if another thread-local's destructor runs a transaction.
    LEASE.try_with(|lease| lease.0).unwrap_or(0)
}
