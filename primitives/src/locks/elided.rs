use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use crossbeam_utils::CachePadded;
use hytm::internal::hardware_is_on;
use hytm_htm::{Abort, Reviver, Rtm};
use lock_api::{GuardNoSend, RawMutex};

use super::TestAndSet;

const TRIES: u32 = 3;
/// How many acquisitions go straight to the lock after an abort that would only happen again.
const SKIPS: u32 = 3;

/// Explicit abort codes.
const LOCK_IS_HELD: u8 = 0xff;
const NESTED_WAIT: u8 = 0xfe;

thread_local! {
    /// The lock that this thread is eliding, or null. An abort rolls it back with everything else.
    static ELIDING: Cell<*const Elided> = const { Cell::new(ptr::null()) };
    /// One for each thread, since others may commit while this one's stack is what is missing.
    static REVIVER: Reviver = const { Reviver::new() };
}

/// A spin lock that runs its critical sections as RTM transactions, side by side, and is really
/// taken only when they abort. It has no transactional form.
///
/// While [`hytm::hardware`] says that RTM is missing or turned off, this is a plain test-and-set
/// lock that spins on a read. A thread elides one lock at a time, and `try_lock` never elides.
/// Other threads cannot see an elided section, so for them `is_locked` stays false.
///
/// A page fault aborts a transaction and is not served. When sections keep aborting with no cause
/// given, a [`Reviver`] maps the pages that only they use, so elision resumes.
///
/// - **Progress:** deadlock-free. A section takes the lock after at most three aborts.
/// - **Fairness:** none.
/// - **Needs:** test-and-set, and RTM to gain anything.
#[derive(Debug)]
pub struct Elided {
    /// Every transaction reads this line, so nothing that gets written may share it.
    fallback: CachePadded<TestAndSet>,
    /// Racing updates may be lost, which only changes when hardware is next tried.
    skips_left: AtomicU32,
    aborts: AtomicU64,
}

impl Elided {
    /// How many hardware transactions have aborted on this lock.
    pub fn aborts(&self) -> u64 {
        self.aborts.load(Relaxed)
    }

    fn is_elided_here(&self) -> bool {
        ptr::eq(ELIDING.get(), self)
    }

    // The two functions below are not inlined, so that all locks and callers share the code that
    // only transactions run. If its page is dropped, no commit elsewhere hides that from `REVIVER`.

    #[inline(never)]
    fn lock_with(&self, rtm: Rtm) {
        if !ELIDING.get().is_null() {
            // No wait can end inside a transaction.
            if !self.try_lock() {
                rtm.abort::<NESTED_WAIT>();
            }
        } else if cfg!(hytm_loom) || !hardware_is_on() || !self.elide(rtm) {
            self.take();
        }
    }

    /// # Safety
    ///
    /// The caller must hold the lock.
    #[inline(never)]
    unsafe fn unlock_with(&self, rtm: Rtm) {
        if self.is_elided_here() {
            ELIDING.set(ptr::null());
            // SAFETY: `elide` began a transaction on this thread when it set `ELIDING`.
            unsafe { rtm.end() };
            REVIVER.with(Reviver::committed);
        } else {
            // SAFETY: the caller holds the lock and did not elide it.
            unsafe { self.fallback.unlock() }
        }
    }

    #[inline]
    fn take(&self) {
        while !self.fallback.try_lock() {
            self.fallback.wait_until_free();
        }
    }

    /// Returns true inside a transaction that has seen the lock free.
    #[inline]
    fn elide(&self, rtm: Rtm) -> bool {
        if let Some(fewer) = self.skips_left.load(Relaxed).checked_sub(1) {
            self.skips_left.store(fewer, Relaxed);
            return false;
        }
        for tries in 1..=TRIES {
            // Starting while it is held would waste the try, and one fallback would breed the next.
            self.fallback.wait_until_free();
            let Err(abort) = rtm.begin() else {
                if self.fallback.is_locked() {
                    rtm.abort::<LOCK_IS_HELD>();
                }
                // Keeps the section's accesses after that look, which pairs with `unlock`.
                fence(Acquire);
                ELIDING.set(self);
                return true;
            };
            if !self.note_abort(abort, tries) {
                break;
            }
        }
        false
    }

    /// Returns whether another try is worthwhile.
    #[cold]
    fn note_abort(&self, abort: Abort, tries: u32) -> bool {
        self.aborts.fetch_add(1, Relaxed);
        let revived = REVIVER.with(|reviver| reviver.aborted(abort));
        // An interrupt gives no cause, as a system call does, but seldom comes twice.
        let may_be_interrupt = abort.bits() == 0 && tries == 1;
        let may_pass = abort.may_retry() || abort.explicit_code() == Some(LOCK_IS_HELD);
        if revived || may_be_interrupt || may_pass {
            return true;
        }
        self.skips_left.store(SKIPS, Relaxed);
        REVIVER.with(|reviver| reviver.skipped(SKIPS));
        false
    }
}

// SAFETY: an elided section has read the lock as free, so it aborts if anyone takes the lock, and
// the processor isolates it from other elided sections. Nothing isolates it from its own thread,
// which `ELIDING` therefore keeps from entering twice.
unsafe impl RawMutex for Elided {
    const INIT: Self = Self {
        fallback: CachePadded::new(TestAndSet::INIT),
        skips_left: AtomicU32::new(0),
        aborts: AtomicU64::new(0),
    };
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock(&self) {
        match hytm_htm::detect() {
            Ok(rtm) => self.lock_with(rtm),
            Err(_) => self.take(),
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        !self.is_elided_here() && self.fallback.try_lock()
    }

    #[inline]
    unsafe fn unlock(&self) {
        // SAFETY: the caller holds the lock, which without RTM it did not elide.
        unsafe {
            match hytm_htm::detect() {
                Ok(rtm) => self.unlock_with(rtm),
                Err(_) => self.fallback.unlock(),
            }
        }
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.is_elided_here() || self.fallback.is_locked()
    }
}
