//! Running user code on behalf of nobody in particular.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

/// The panic hook reports a panic in `work`, but unwinding further would make some unrelated
/// transaction, already committed, seem to have failed.
#[inline(always)]
pub(crate) fn contain(work: impl FnOnce()) {
    if cfg!(hytm_loom) {
        // Loom reports a race in a destructor by panicking.
        work();
    } else if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(work)) {
        discard(payload);
    }
}

/// The payload's own destructor may panic too.
#[cold]
fn discard(payload: Box<dyn Any + Send>) {
    std::mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(payload))));
}
