//! Two words that can change together, on x86-64.

use std::arch::asm;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

/// An ownership record beside a value word.
///
/// x86-64 orders locked instructions of different widths on one cache line, so the record alone
/// is swapped with the 64-bit instruction, which takes half as long as the 128-bit one.
#[repr(C, align(16))]
pub(crate) struct Pair {
    orec: AtomicU64,
    value: AtomicU64,
}

impl Pair {
    pub(crate) fn assert_supported() {
        assert!(
            is_x86_feature_detected!("cmpxchg16b"),
            "this CPU lacks CMPXCHG16B: build hytm with its `portable` feature"
        );
    }

    #[inline]
    pub(crate) fn new(orec: u64, value: u64) -> Self {
        Self {
            orec: AtomicU64::new(orec),
            value: AtomicU64::new(value),
        }
    }

    #[inline]
    pub(crate) fn orec(&self) -> u64 {
        self.orec.load(SeqCst)
    }

    #[inline]
    pub(crate) fn value(&self) -> u64 {
        self.value.load(SeqCst)
    }

    /// The record and then the value, which may be newer.
    #[inline]
    pub(crate) fn load(&self) -> (u64, u64) {
        (self.orec(), self.value())
    }

    /// The record at a moment no earlier than that of the value that `load` gave with `_loaded`.
    #[inline]
    pub(crate) fn orec_after_load(&self, _loaded: u64) -> u64 {
        self.orec()
    }

    #[inline]
    pub(crate) fn swap_orec(&self, expected: u64, new: u64) -> Result<u64, u64> {
        self.orec.compare_exchange(expected, new, SeqCst, SeqCst)
    }

    #[inline]
    pub(crate) fn swap_both(&self, expected: (u64, u64), new: (u64, u64)) -> bool {
        let swapped: u8;
        // SAFETY: `self` is 16 aligned bytes of atomics, and every thread has passed
        // `assert_supported`. LLVM reserves rbx, so it is borrowed and put back; all other
        // operands are fixed registers, so that none of them can be rbx.
        unsafe {
            asm!(
                "xchg rsi, rbx",
                "lock cmpxchg16b [rdi]",
                "mov rbx, rsi",
                "sete cl",
                in("rdi") self,
                inout("rsi") new.0 => _,
                in("rcx") new.1,
                lateout("cl") swapped,
                inout("rax") expected.0 => _,
                inout("rdx") expected.1 => _,
                options(nostack),
            );
        }
        swapped != 0
    }

    /// Sets the record of a pair that the caller publishes by other means.
    #[inline]
    pub(crate) fn reset_orec(&self, orec: u64) {
        self.orec.store(orec, Relaxed);
    }

    /// Stores both words from an isolated section, whose end publishes them at once.
    #[inline]
    pub(crate) fn store_isolated(&self, orec: u64, value: u64) {
        self.orec.store(orec, Relaxed);
        self.value.store(value, Relaxed);
    }

    /// Fetches the line for writing, so that a read followed by a write misses once, not twice.
    #[inline]
    pub(crate) fn expect_write(&self) {
        prefetch_line::<true>(std::ptr::from_ref(self).cast());
    }
}

#[inline(always)]
pub(crate) fn prefetch_line<const WRITE: bool>(address: *const u8) {
    // SAFETY: a prefetch changes no state that a program can see, and never faults.
    unsafe {
        if WRITE {
            asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
        } else {
            asm!("prefetcht0 [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
        }
    }
}
