//! The one place where the engine meets atomics, threads and time, so that loom can stand in.
//!
//! Every access to an ownership record, the clock, a commit's status, the priority word, a
//! priority mark or a cell's waiter count is `SeqCst`, and the protocol's arguments appeal to
//! their single order. On x86-64 that is free: those stores are locked instructions anyway.

#[cfg(hytm_loom)]
mod model;
#[cfg(hytm_loom)]
pub(crate) use model::*;

#[cfg(not(hytm_loom))]
mod real;
#[cfg(not(hytm_loom))]
pub(crate) use real::*;

#[cfg(all(
    not(hytm_loom),
    target_arch = "x86_64",
    not(any(miri, feature = "portable"))
))]
#[path = "pair_x86.rs"]
mod pair;
#[cfg(all(
    not(hytm_loom),
    any(miri, feature = "portable", not(target_arch = "x86_64"))
))]
#[path = "pair_portable.rs"]
mod pair;
#[cfg(hytm_loom)]
#[path = "pair_model.rs"]
mod pair;
pub(crate) use pair::Pair;

mod prefetch;
pub(crate) use prefetch::prefetch;
mod race_box;
pub(crate) use race_box::RaceBox;
mod try_lock;
pub(crate) use try_lock::{Locked, TryLock};

/// Under a checker, thresholds shrink so that the rare paths run.
pub(crate) const CHECKING: bool = cfg!(any(hytm_loom, miri));

/// Defines a `const fn`, except under loom, whose atomics are made at run time.
macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        #[cfg(not(hytm_loom))]
        $(#[$attribute])* $visibility const fn $($rest)*
        #[cfg(hytm_loom)]
        $(#[$attribute])* $visibility fn $($rest)*
    };
}
pub(crate) use const_fn;

/// Moves the branch that calls it out of the straight line. (`hint::cold_path` is too recent.)
#[cold]
#[inline(always)]
pub(crate) fn rarely() {}
