//! Running user code on behalf of nobody in particular.

use std::panic::{self, AssertUnwindSafe};

/// The panic hook reports a panic in `work`, but unwinding further would make some unrelated
/// transaction, already committed, seem to have failed.
#[inline]
pub(crate) fn contain(work: impl FnOnce()) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(work)) {
        // The payload's own destructor may panic too.
        std::mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
