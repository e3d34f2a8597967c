use super::Register;
use crate::sync::{AtomicU64, Ordering::SeqCst};

/// A [`Register`] on a hardware atomic.
///
/// - **Progress:** wait-free on x86, except for fetch-and-max and the general read-modify-write,
///   which loop on compare-and-swap and are lock-free.
/// - **Needs:** swap, fetch-and-add and compare-and-swap.
#[derive(Debug)]
pub struct AtomicRegister(AtomicU64);

impl Register for AtomicRegister {
    fn new(value: u64) -> Self {
        Self(AtomicU64::new(value))
    }

    #[inline]
    fn load(&self) -> u64 {
        self.0.load(SeqCst)
    }

    #[inline]
    fn store(&self, value: u64) {
        self.0.store(value, SeqCst);
    }

    #[inline]
    fn swap(&self, value: u64) -> u64 {
        self.0.swap(value, SeqCst)
    }

    #[inline]
    fn fetch_and_add(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, SeqCst)
    }

    #[inline]
    fn fetch_and_max(&self, floor: u64) -> u64 {
        self.0.fetch_max(floor, SeqCst)
    }

    fn read_modify_write(&self, change: impl Fn(u64) -> u64) -> u64 {
        let (Ok(old) | Err(old)) = self.0.fetch_update(SeqCst, SeqCst, |old| Some(change(old)));
        old
    }

    #[inline]
    fn compare_and_swap(&self, expected: u64, new: u64) -> Result<(), u64> {
        self.0
            .compare_exchange(expected, new, SeqCst, SeqCst)
            .map(drop)
    }
}
