use super::Counter;
use crate::sync::{AtomicU64, Ordering};

/// A counter that computes the sum and installs it if nobody got there first.
///
/// - **Progress:** `add` is lock-free and `get` is wait-free.
/// - **Fairness:** none; an `add` can lose every race.
/// - **Needs:** compare-and-swap.
#[derive(Debug, Default)]
pub struct CasCounter {
    value: AtomicU64,
}

impl Counter for CasCounter {
    fn add(&self, amount: u64) -> u64 {
        let mut seen = self.value.load(Ordering::Relaxed);
        // SeqCst, here and in `get`, puts the operations on all counters in one order.
        while let Err(now) = self.value.compare_exchange_weak(
            seen,
            seen.wrapping_add(amount),
            Ordering::SeqCst,
            Ordering::Relaxed,
        ) {
            seen = now;
        }
        seen
    }

    fn get(&self) -> u64 {
        self.value.load(Ordering::SeqCst)
    }
}
