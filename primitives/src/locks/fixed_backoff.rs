use super::{RawLock, TestAndSet};
use crate::form::{Classic, Delay, Form};

const SPINS_PER_SLOT: u32 = 16;
/// Participants beyond this many share delays, so that no delay grows past 1,024 spins.
const SLOTS: usize = 64;

/// A test-and-set lock whose participants each have their own delay, so that retries spread out.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none. It favours the participants that joined first, whose delay is shortest.
/// - **Needs:** test-and-set.
#[derive(Debug)]
pub struct FixedBackoff<F: Form = Classic>(TestAndSet<F>);

// SAFETY: only the waiting differs from `TestAndSet`.
unsafe impl<F: Form> RawLock for FixedBackoff<F> {
    const UNWINDS_CLEANLY: bool = true;

    fn new(participants: usize) -> Self {
        Self(TestAndSet::new(participants))
    }

    unsafe fn acquire(&self, me: usize) {
        let slot = (me % SLOTS) as u32 + 1;
        self.0.lock_with(|| Delay::Spins(slot * SPINS_PER_SLOT));
    }

    unsafe fn release(&self, me: usize) {
        // SAFETY: the caller holds the lock.
        unsafe { self.0.release(me) }
    }
}
