use std::fmt;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use lock_api::{GetThreadId, RawReentrantMutex};

use super::{RawLock, Sleeping};
use crate::form::{Classic, Form};
use crate::sync::thread_local;

/// A [`Sleeping`] lock that its holder may take again. Its guards give shared access only.
///
/// - **Progress:** deadlock-free, even for a thread that already holds it.
/// - **Fairness:** none.
/// - **Needs:** what `Sleeping` needs, and a name for each thread.
///
/// ```
/// use hytm_primitives::{Classic, locks::ReentrantMutex};
///
/// let depth = ReentrantMutex::<Classic, _>::new(std::cell::Cell::new(0));
/// let outer = depth.lock();
/// depth.lock().set(2);
/// assert_eq!(outer.get(), 2);
/// ```
pub type ReentrantMutex<F, T> = lock_api::ReentrantMutex<Sleeping<F>, CurrentThread, T>;

/// Names threads for [`ReentrantMutex`]. A name is never reused, even after its thread has ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct CurrentThread;

// SAFETY: each thread draws a different number, and the counter refuses to wrap around.
unsafe impl GetThreadId for CurrentThread {
    const INIT: Self = Self;

    fn nonzero_thread_id(&self) -> NonZeroUsize {
        static NEXT: AtomicUsize = AtomicUsize::new(1);
        thread_local! {
            static NAME: NonZeroUsize = NEXT
                .fetch_update(Relaxed, Relaxed, |name| name.checked_add(1))
                .ok()
                .and_then(NonZeroUsize::new)
                .expect("more threads have used reentrant locks than a usize can count");
        }
        NAME.with(|name| *name)
    }
}

/// The algorithm of [`ReentrantMutex`], for tests and benchmarks that are generic over [`RawLock`].
/// It may change in any release.
///
/// # Panics
///
/// A [`Guard`](super::Guard) gives exclusive access, so here a thread that takes the lock a second
/// time panics.
#[doc(hidden)]
pub struct Reentrant<F: Form = Classic>(RawReentrantMutex<Sleeping<F>, CurrentThread>);

// SAFETY: `Sleeping` keeps out other threads, and the assertion keeps out the holder's own.
unsafe impl<F: Form> RawLock for Reentrant<F> {
    const UNWINDS_CLEANLY: bool = true;

    fn new(_: usize) -> Self {
        let lock = RawReentrantMutex::INIT;
        // As for a `RawMutex`, this allocates the word.
        lock.is_locked();
        Self(lock)
    }

    unsafe fn acquire(&self, _: usize) {
        assert!(
            !self.0.is_owned_by_current_thread(),
            "this thread already has exclusive access; use ReentrantMutex to lock again"
        );
        self.0.lock();
    }

    unsafe fn release(&self, _: usize) {
        // SAFETY: the caller holds the lock, on this thread.
        unsafe { self.0.unlock() }
    }
}

impl<F: Form> fmt::Debug for Reentrant<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reentrant").finish_non_exhaustive()
    }
}
