//! The shim's contents in an ordinary build.

use std::time::{Duration, Instant};

pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, fence};
pub(crate) use std::thread::{Thread, current, park_timeout, sleep, yield_now};

/// Burns `count` pause instructions.
#[inline]
pub(crate) fn spin(count: u32) {
    for _ in 0..count {
        std::hint::spin_loop();
    }
}

pub(crate) fn elapsed(since: Instant) -> Duration {
    since.elapsed()
}

/// Declares a thread-local with a constant initial value.
macro_rules! per_thread {
    (static $name:ident: $type:ty = $value:expr;) => {
        std::thread_local!(static $name: $type = const { $value });
    };
}
pub(crate) use per_thread;

/// An array of `length` copies of a constant that is not `Copy`.
macro_rules! repeated {
    ($value:expr; $length:expr) => {
        [const { $value }; $length]
    };
}
pub(crate) use repeated;
