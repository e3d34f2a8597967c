//! Finds out what hytm's statistics do not say about the use of hardware.

use hytm_htm::Rtm;
use hytm_primitives::lock_api::Mutex;
use hytm_primitives::locks::Elided;
use hytm_workbench::compare::Tally;

/// Asks the processor whether it is in a transaction.
#[derive(Clone, Copy)]
pub struct Probe(Option<Rtm>);

impl Probe {
    pub fn new() -> Self {
        Self(hytm_htm::detect().ok())
    }

    #[inline]
    pub fn in_hardware(self) -> bool {
        self.0.is_some_and(|rtm| rtm.in_transaction())
    }

    /// To be called inside an elided lock's section, so that an abort undoes the count too.
    #[inline]
    pub fn count_section(self, read: bool, tally: &mut Tally) {
        if self.in_hardware() {
            tally.elided += 1;
            tally.hardware_reads += u64::from(read);
        }
    }
}

pub fn aborts<T>(lock: &Mutex<Elided, T>) -> u64 {
    // SAFETY: nothing is unlocked through it.
    unsafe { lock.raw() }.aborts()
}
