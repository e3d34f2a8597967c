//! Plain stores that another thread can revoke.
//!
//! A plain store costs a fraction of a compare-and-swap, but a thread that is stopped just before
//! one would make it much later, over other threads' work. So each store here first checks that
//! nobody has revoked it, and the check and the store cannot be parted:
//!
//! - After [`Revocation::revoke`] returns, every store under that number has either been made and
//!   is visible, or never will be.
//! - A store may also be refused for no reason, or half made. The caller then swaps instead.
//!
//! Where the system cannot promise that, every store is refused.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

#[cfg(all(
    target_arch = "x86_64",
    target_pointer_width = "64",
    target_os = "linux",
    not(any(hytm_loom, miri, feature = "portable"))
))]
#[path = "revocable_linux.rs"]
mod system;
#[cfg(hytm_loom)]
#[path = "revocable_model.rs"]
mod system;
#[cfg(not(any(
    hytm_loom,
    all(
        target_arch = "x86_64",
        target_pointer_width = "64",
        target_os = "linux",
        not(any(miri, feature = "portable"))
    )
)))]
#[path = "revocable_absent.rs"]
mod system;

pub(crate) use system::PlainStores;

/// Which of one thread's stores are revoked. They are numbered in rising order.
#[derive(Default)]
pub(crate) struct Revocation {
    /// Stores under this number and lower ones are refused.
    requested: AtomicU64,
    /// And up to this number, none is still on its way.
    complete: AtomicU64,
}

impl Revocation {
    pub(crate) fn revoke(&self, number: u64) {
        // Pairs with the update below, which passes on what the barrier made visible.
        if self.complete.load(SeqCst) < number {
            self.requested.fetch_max(number, SeqCst);
            system::barrier();
            self.complete.fetch_max(number, SeqCst);
        }
    }

    /// Revokes the stores of a thread that will never run again.
    pub(crate) fn revoke_from_the_dead(&self, number: u64) {
        self.requested.fetch_max(number, SeqCst);
        self.complete.fetch_max(number, SeqCst);
    }
}
