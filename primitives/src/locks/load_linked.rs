use lock_api::{GuardSend, RawMutex};

use crate::form::Hold::Exclusive;
use crate::form::{Classic, Form, Word};
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// A spin lock that load-links a free word and then stores to it conditionally.
///
/// Rust has no such instructions, so the word counts its stores, and is held while the count is
/// odd. As on hardware, the store fails after any other store, even if the lock is free again.
///
/// - **Progress:** deadlock-free.
/// - **Fairness:** none.
/// - **Needs:** load-linked and store-conditional.
#[derive(Debug)]
pub struct LoadLinked<F: Form = Classic> {
    stores: F::Word,
}

fn is_free(link: u64) -> bool {
    link & 1 == 0
}

impl<F: Form> LoadLinked<F> {
    fn store_conditional(&self, link: u64) -> bool {
        let held = link.wrapping_add(1);
        self.stores.compare_and_swap(link, held, Acquire).is_ok()
    }
}

// SAFETY: only one conditional store succeeds on each even count, and its `Acquire` pairs with the
// store in `unlock`.
unsafe impl<F: Form> RawMutex for LoadLinked<F> {
    const INIT: Self = Self { stores: Word::ZERO };
    type GuardMarker = GuardSend;

    fn lock(&self) {
        if self.stores.cancel_release(Exclusive) {
            return;
        }
        loop {
            let [link] = F::wait_until([&self.stores], |[link]| is_free(link));
            if self.store_conditional(link) {
                return;
            }
        }
    }

    fn try_lock(&self) -> bool {
        let link = self.stores.load(Relaxed);
        F::Word::is_writable() && is_free(link) && self.store_conditional(link)
    }

    unsafe fn unlock(&self) {
        let held = self.stores.load(Relaxed);
        self.stores.release_with(held.wrapping_add(1), Release);
    }

    fn is_locked(&self) -> bool {
        !is_free(self.stores.load(Relaxed))
    }
}
