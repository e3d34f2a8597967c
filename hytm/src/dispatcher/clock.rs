//! The clock by which transactions are timed.

/// The time-stamp counter, read after all earlier instructions and before all later ones.
#[allow(unsafe_code)]
pub(super) fn ticks() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has these instructions.
    unsafe {
        use std::arch::x86_64::{_mm_lfence, _rdtsc};
        _mm_lfence();
        let ticks = _rdtsc();
        _mm_lfence();
        ticks
    }
    #[cfg(not(target_arch = "x86_64"))]
    unreachable!("only sites that may use RTM are timed")
}
