//! The shim's contents under loom.
//!
//! Loom weakens a `SeqCst` load to an acquire, which may return an old value. Here it becomes a
//! read-modify-write that changes nothing: that returns the latest value and, unlike a fence,
//! orders nothing else. Weakening such a load in the engine therefore shows up in the models.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

pub(crate) use loom::sync::atomic::{AtomicBool, fence};
pub(crate) use loom::thread::yield_now;

macro_rules! with_latest_loads {
    ($name:ident $(<$generic:ident>)?, $value:ty) => {
        #[derive(Debug)]
        pub(crate) struct $name$(<$generic>)?(loom::sync::atomic::$name$(<$generic>)?);

        impl$(<$generic>)? $name$(<$generic>)? {
            pub(crate) fn new(value: $value) -> Self {
                Self(loom::sync::atomic::$name::new(value))
            }

            pub(crate) fn load(&self, order: Ordering) -> $value {
                if order != Ordering::SeqCst {
                    return self.0.load(order);
                }
                let never_stored = (usize::MAX - 7) as $value;
                let acquire = Ordering::Acquire;
                let (Ok(latest) | Err(latest)) =
                    self.0.compare_exchange(never_stored, never_stored, acquire, acquire);
                latest
            }
        }

        impl$(<$generic>)? Default for $name$(<$generic>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl$(<$generic>)? Deref for $name$(<$generic>)? {
            type Target = loom::sync::atomic::$name$(<$generic>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }
    };
}
with_latest_loads!(AtomicU32, u32);
with_latest_loads!(AtomicU64, u64);
with_latest_loads!(AtomicPtr<T>, *mut T);

/// Stands in for a cell's address: real ones differ between executions, and the steps must not.
pub(crate) fn next_address() -> usize {
    std::thread_local!(static LAST: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
    LAST.set(LAST.get() + 16);
    LAST.get()
}

pub(crate) fn spin(_count: u32) {}

pub(crate) fn sleep(_duration: Duration) {
    yield_now();
}

/// Loom's own `unpark`, if it comes late, ends whatever else the thread is blocked in.
#[derive(Clone, Default)]
pub(crate) struct Thread(Arc<loom::sync::Notify>);

impl Thread {
    pub(crate) fn unpark(&self) {
        self.0.notify();
    }
}

pub(crate) fn current() -> Thread {
    loom::thread_local!(static CURRENT: Thread = Thread::default());
    CURRENT.with(Thread::clone)
}

/// Never times out, so that a lost wake-up is a deadlock.
pub(crate) fn park_timeout(_duration: Duration) {
    current().0.wait();
}

/// Time stands still, which keeps executions repeatable.
pub(crate) fn uptime() -> Duration {
    Duration::ZERO
}

pub(crate) fn store_load_fence() {
    fence(Ordering::SeqCst);
}

macro_rules! per_thread {
    (static $name:ident: $type:ty = $value:expr;) => {
        loom::thread_local!(static $name: $type = $value);
    };
}
pub(crate) use per_thread;

macro_rules! repeated {
    ($value:expr; $length:expr) => {
        std::array::from_fn::<_, { $length }, _>(|_| $value)
    };
}
pub(crate) use repeated;

/// Owns an execution's globals. Each thread's state holds a count on it, because loom drops
/// statics before it runs the threads' destructors.
pub(crate) type Globals = loom::sync::Arc<std::sync::Mutex<Vec<Box<dyn std::any::Any>>>>;

pub(crate) fn globals() -> Globals {
    loom::lazy_static! {
        static ref GLOBALS: Globals = Globals::default();
    }
    GLOBALS.clone()
}

pub(crate) fn make_global<T>(value: T) -> &'static T {
    let value = Box::into_raw(Box::new(value));
    struct Owner<T>(*mut T);
    impl<T> Drop for Owner<T> {
        fn drop(&mut self) {
            // SAFETY: it is the box made above.
            drop(unsafe { Box::from_raw(self.0) });
        }
    }
    globals().lock().unwrap().push(Box::new(Owner(value)));
    // SAFETY: the box outlasts every thread of this execution.
    unsafe { &*value }
}

macro_rules! global {
    ($(#[$attribute:meta])* $visibility:vis fn $name:ident() -> $type:ty = $value:expr;) => {
        $(#[$attribute])*
        $visibility fn $name() -> &'static $type {
            loom::lazy_static! {
                static ref VALUE: &'static $type = $crate::sync::make_global($value);
            }
            *VALUE
        }
    };
}
pub(crate) use global;
