//! Running a test in a chosen way, and finding out which way it went.

use std::future::Future;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Wake, Waker};

use hytm::{Policy, Stats, hardware, set_policy, stats};

use crate::support::{Count, guarded};

/// Runs `test` under `policy`, and apart from other tests, since policy and statistics are shared.
pub fn under<R>(policy: Policy, test: impl FnOnce() -> R) -> R {
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);
    set_policy(Policy::hardware_first(1));
    assert_eq!(hardware(), Ok(()));
    set_policy(policy);
    guarded(test)
}

/// Repeats `round`, which asserts what must always hold, until it says that it went as intended.
pub fn until_seen(mut round: impl FnMut() -> bool) {
    let is_seen = under(Policy::hardware_first(8), || (0..100).any(|_| round()));
    assert!(is_seen, "it never went the intended way\n{}", stats());
}

pub fn counted<R>(work: impl FnOnce() -> R) -> (R, Stats) {
    let before = stats();
    let result = work();
    (result, stats().since(&before))
}

/// Whether this thread is inside a hardware transaction.
pub fn in_section() -> bool {
    hytm_htm::detect().is_ok_and(|rtm| rtm.in_transaction())
}

/// Keeps the closure that calls it out of hardware, but not its commit.
pub fn refuse_whole() {
    if let Ok(rtm) = hytm_htm::detect() {
        rtm.abort::<0x7f>();
    }
}

/// Counts the times that a task is woken.
#[derive(Default)]
pub struct Alarm(pub Count);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        // A count made inside a section would stand for a system call that cannot be made there.
        if !in_section() {
            self.0.bump();
        }
    }
}

pub fn is_ready(future: Pin<&mut impl Future>, alarm: &Arc<Alarm>) -> bool {
    let waker = Waker::from(Arc::clone(alarm));
    future.poll(&mut Context::from_waker(&waker)).is_ready()
}
