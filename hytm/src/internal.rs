//! What `hytm-primitives` and `hytm-compat` need beyond the stable API.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::dispatcher::gate;

pub use hytm_stm::dispatch::{after_attempt, in_transaction, with_committed};

pub use crate::run::atomically;

/// Whether [`hardware`](crate::hardware) is `Ok`, without the cost of finding out why not.
#[inline]
pub fn hardware_is_on() -> bool {
    /// Once RTM has been looked for, the gate has the answer. Its release publishes the gate.
    static LOOKED: AtomicBool = AtomicBool::new(false);

    #[cold]
    fn look() {
        let _ = crate::hardware();
        // Another thread may have found RTM and not yet opened the gate.
        gate::refresh();
        LOOKED.store(true, Release);
    }

    if !LOOKED.load(Acquire) {
        look();
    }
    gate::is_open()
}
