//! The one place that swaps `std` for `loom`, so that model checks run the shipped code.

#[cfg(hytm_loom)]
use loom as backend;
#[cfg(not(hytm_loom))]
use std as backend;

pub(crate) use backend::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, Ordering, fence,
};
pub(crate) use backend::sync::{Arc, Condvar, Mutex, MutexGuard};
pub(crate) use backend::{thread, thread_local};

#[cfg(hytm_loom)]
pub(crate) use loom::cell::UnsafeCell;

/// `std`'s cell with loom's interface, which shows the checker where each access ends.
#[cfg(not(hytm_loom))]
#[derive(Debug, Default)]
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(hytm_loom))]
impl<T> UnsafeCell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

/// A `T` that [`const_init`] can build in a constant. Loom's types have no `const` constructors, so
/// there it is built on first use, which must come before it is shared.
#[cfg(not(hytm_loom))]
pub(crate) type ConstInit<T> = T;
#[cfg(hytm_loom)]
pub(crate) type ConstInit<T> = std::sync::LazyLock<T>;

macro_rules! const_init {
    ($value:expr) => {{
        #[cfg(not(hytm_loom))]
        let value = $value;
        #[cfg(hytm_loom)]
        let value = $crate::sync::ConstInit::new(|| $value);
        value
    }};
}
pub(crate) use const_init;

/// A thread-local that starts as a constant. Loom's macro has no such form.
macro_rules! const_thread_local {
    ($(#[$attribute:meta])* $visibility:vis static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(hytm_loom))]
        std::thread_local!($(#[$attribute])* $visibility static $name: $type = const { $value });
        #[cfg(hytm_loom)]
        loom::thread_local!($(#[$attribute])* $visibility static $name: $type = $value);
    };
}
pub(crate) use const_thread_local;

/// Paces one busy wait: spins at first, then gives the core away, because the thread that is being
/// waited for may need it.
#[derive(Debug, Default)]
pub(crate) struct SpinWait {
    spins: u32,
}

impl SpinWait {
    /// Roughly the cost of a context switch. Loom must be told of every wait.
    const SPINS_BEFORE_YIELDING: u32 = if cfg!(hytm_loom) { 0 } else { 128 };

    pub(crate) fn new() -> Self {
        Self::default()
    }

    /// Passes the time between two looks at a condition.
    pub(crate) fn spin(&mut self) {
        self.spin_for(1);
    }

    /// Passes `pauses` times as long as [`spin`](Self::spin), yielding at most once.
    pub(crate) fn spin_for(&mut self, pauses: u32) {
        if !cfg!(hytm_loom) {
            (0..pauses).for_each(|_| std::hint::spin_loop());
        }
        self.spins = self.spins.saturating_add(pauses.max(1));
        if self.spins > Self::SPINS_BEFORE_YIELDING {
            thread::yield_now();
        }
    }
}

/// Locks `mutex` even if a holder panicked: every lock in this crate is released by a panic, and
/// none is poisoned.
pub(crate) fn lock_unpoisoned<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// [`Condvar::wait`], ignoring poison like [`lock_unpoisoned`].
pub(crate) fn wait_unpoisoned<'a, T>(on: &Condvar, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
    on.wait(guard)
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}

#[cfg(not(hytm_loom))]
pub(crate) use portable_atomic::AtomicU128;

/// Loom has no 128-bit atomic. This one numbers the values it meets and keeps the number in a loom
/// atomic, so that orderings are still checked, as they would not be behind a lock.
#[cfg(hytm_loom)]
#[derive(Debug)]
pub(crate) struct AtomicU128 {
    number: AtomicUsize,
    values: std::sync::Mutex<Vec<u128>>,
}

#[cfg(hytm_loom)]
impl AtomicU128 {
    pub(crate) fn new(value: u128) -> Self {
        Self {
            number: AtomicUsize::new(0),
            values: vec![value].into(),
        }
    }

    pub(crate) fn load(&self, order: Ordering) -> u128 {
        self.value_of(self.number.load(order))
    }

    pub(crate) fn compare_exchange(
        &self,
        current: u128,
        new: u128,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u128, u128> {
        self.number
            .compare_exchange(
                self.number_of(current),
                self.number_of(new),
                success,
                failure,
            )
            .map(|number| self.value_of(number))
            .map_err(|number| self.value_of(number))
    }

    fn value_of(&self, number: usize) -> u128 {
        self.values.lock().unwrap()[number]
    }

    fn number_of(&self, value: u128) -> usize {
        let mut values = self.values.lock().unwrap();
        values
            .iter()
            .position(|&known| known == value)
            .unwrap_or_else(|| {
                values.push(value);
                values.len() - 1
            })
    }
}
