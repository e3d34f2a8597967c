//! A thread that starts when it is first asked for, and exits when it has long had nothing to do.
//!
//! | `state`    | meaning                                           |
//! | ---------- | ------------------------------------------------- |
//! | `STOPPED`  | there is no thread                                |
//! | `STARTING` | somebody is trying to start it, and may fail      |
//! | `RUNNING`  | it will find all work that it has been told about |
//! | `NOTIFIED` | it has to look for work again before it may stop  |
//!
//! A requester publishes its work and then sets `NOTIFIED`. The thread clears that and then looks,
//! and can stop only from `RUNNING`. So no request is lost. Every access is `SeqCst`.

use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicUsize};
use std::thread::{self, Thread};
use std::time::Duration;

use super::os::with_signals_blocked;
use super::setting::is_off;

const STOPPED: u8 = 0;
const STARTING: u8 = 1;
const RUNNING: u8 = 2;
const NOTIFIED: u8 = 3;

/// As much as a main thread has, since it runs the program's destructors.
const STACK_SIZE: usize = 8 << 20;

const UNDECIDED: u8 = 0;
const ALLOWED: u8 = 1;
const FORBIDDEN: u8 = 2;
static PERMISSION: AtomicU8 = AtomicU8::new(UNDECIDED);

/// Allows or forbids the library's two background threads. Call it before the first transaction.
///
/// One thread drops replaced values once the program has gone quiet, and the other is the timer of
/// sleeping tasks. Each starts when it is first needed, blocks all signals, and exits after half a
/// second without work. `HYTM_BACKGROUND=off` in the environment forbids them too, unless this
/// function is called. Without them:
///
/// - A replaced value may wait for some later transaction, or for [`flush`](crate::flush).
/// - A write wakes all the sleepers that it concerns at once, instead of one after another.
/// - A task that waits for a time to pass yields in a loop, and one whose waker is stopped waits
///   with it.
pub fn set_background_threads(allowed: bool) {
    PERMISSION.store(if allowed { ALLOWED } else { FORBIDDEN }, Relaxed);
}

fn is_allowed() -> bool {
    if PERMISSION.load(Relaxed) == UNDECIDED {
        let setting = if is_off("HYTM_BACKGROUND") {
            FORBIDDEN
        } else {
            ALLOWED
        };
        let _ = PERMISSION.compare_exchange(UNDECIDED, setting, Relaxed, Relaxed);
    }
    // Miri reports a thread that outlives `main` as an error.
    PERMISSION.load(Relaxed) == ALLOWED && !cfg!(any(miri, target_family = "wasm"))
}

/// Under loom it claims to be running and does nothing, so that no model leans on it.
pub(crate) struct Background {
    name: &'static str,
    state: AtomicU8,
    thread: AtomicPtr<Thread>,
    /// How many callers are using `thread`. Its owner waits them out before freeing it.
    unparking: AtomicUsize,
}

impl Background {
    /// How long the thread stays without work.
    pub(crate) const LINGER: Duration = Duration::from_millis(500);

    pub(crate) const fn new(name: &'static str) -> Self {
        Self {
            name,
            state: AtomicU8::new(STOPPED),
            thread: AtomicPtr::new(ptr::null_mut()),
            unparking: AtomicUsize::new(0),
        }
    }

    pub(crate) fn is_running(&self) -> bool {
        cfg!(hytm_loom) || self.state.load(SeqCst) != STOPPED
    }

    /// Whether the thread is known to exist. While it is only starting, nobody may count on it.
    pub(crate) fn has_started(&self) -> bool {
        cfg!(hytm_loom) || matches!(self.state.load(SeqCst), RUNNING | NOTIFIED)
    }

    /// Has the thread look for work, if there is one. This never allocates or blocks.
    pub(crate) fn notify(&self) -> bool {
        let noted = |state: u8| match state {
            STOPPED => None,
            STARTING => Some(STARTING),
            _ => Some(NOTIFIED),
        };
        if self.state.fetch_update(SeqCst, SeqCst, noted).is_err() {
            return cfg!(hytm_loom);
        }
        self.unparking.fetch_add(1, SeqCst);
        // SAFETY: the handle is freed only once it has been removed and `unparking` is zero.
        if let Some(thread) = unsafe { self.thread.load(SeqCst).as_ref() } {
            thread.unpark();
        }
        self.unparking.fetch_sub(1, SeqCst);
        true
    }

    /// As `notify`, but starts `main` if need be. Returns false if there can be no thread.
    #[cold]
    pub(crate) fn request(&'static self, main: fn()) -> bool {
        while !self.notify() {
            if !is_allowed() {
                return false;
            }
            if let Some(has_started) = self.start(|| self.spawn(main)) {
                return has_started;
            }
        }
        true
    }

    /// Gives `None` if another caller has come first.
    fn start(&self, spawn: impl FnOnce() -> bool) -> Option<bool> {
        (self
            .state
            .compare_exchange(STOPPED, STARTING, SeqCst, SeqCst))
        .ok()?;
        let has_started = spawn();
        let next = if has_started { NOTIFIED } else { STOPPED };
        // This fails if the thread has begun its first round.
        let _ = self.state.compare_exchange(STARTING, next, SeqCst, SeqCst);
        Some(has_started)
    }

    fn spawn(&'static self, main: fn()) -> bool {
        let mut has_started = false;
        with_signals_blocked(|| {
            let builder = thread::Builder::new().name(self.name.into());
            let builder = builder.stack_size(STACK_SIZE);
            has_started = builder.spawn(move || self.run(main)).is_ok();
        });
        has_started
    }

    fn run(&self, main: fn()) {
        let handle = Box::into_raw(Box::new(thread::current()));
        self.thread.store(handle, SeqCst);
        // It panics only past the limit on threads.
        if std::panic::catch_unwind(main).is_err() {
            self.state.store(STOPPED, SeqCst);
        }
        // A successor may have put in its own already.
        let _ = (self.thread).compare_exchange(handle, ptr::null_mut(), SeqCst, SeqCst);
        while self.unparking.load(SeqCst) != 0 {
            thread::sleep(Duration::from_millis(1));
        }
        // SAFETY: it is the box made above, and nobody can reach it any more.
        drop(unsafe { Box::from_raw(handle) });
    }

    /// The thread calls this before it looks for work. Returns whether it had been notified.
    pub(crate) fn begin_round(&self) -> bool {
        self.state.swap(RUNNING, SeqCst) != RUNNING
    }

    /// The thread waits until it is notified, or for about `longest`.
    pub(crate) fn pause(&self, longest: Duration) {
        // User code on this thread may have used up the unpark.
        if self.state.load(SeqCst) == RUNNING {
            thread::park_timeout(longest);
        }
    }

    /// The thread has found no work. If this returns true, it must return from `main`.
    pub(crate) fn try_stop(&self) -> bool {
        (self
            .state
            .compare_exchange(RUNNING, STOPPED, SeqCst, SeqCst))
        .is_ok()
    }

    /// The child of a `fork` has none of the parent's threads.
    pub(crate) fn forget(&self) {
        self.state.store(STOPPED, SeqCst);
        self.thread.store(ptr::null_mut(), SeqCst);
        self.unparking.store(0, SeqCst);
    }
}

#[cfg(all(test, not(hytm_loom)))]
mod tests {
    use super::Background;

    #[test]
    fn nobody_counts_on_a_thread_that_may_yet_fail_to_start() {
        for succeeds in [false, true] {
            let thread = Background::new("unused");
            let outcome = thread.start(|| {
                assert_eq!(thread.start(|| unreachable!()), None);
                thread.notify();
                assert!(!thread.has_started());
                succeeds
            });
            assert_eq!((outcome, thread.has_started()), (Some(succeeds), succeeds));
            assert_eq!(thread.is_running(), succeeds);
        }
    }
}
