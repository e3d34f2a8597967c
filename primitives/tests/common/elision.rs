//! Watching the elided lock in a way that holds on a real processor.
//!
//! A failed assertion inside a section aborts it, and may then pass under the lock. So sections
//! only return what they saw. Any one may abort, so a commit is asked of many, never of one.

use hytm_primitives::lock_api::Mutex;
use hytm_primitives::locks::Elided;

/// The lock promises to commit again within this many sections, whatever pages were dropped.
pub const SECTIONS: usize = 1000;

/// A `true` that outlives its section proves a commit, for an abort would have undone it.
pub fn in_hardware() -> bool {
    hytm_htm::detect().is_ok_and(|rtm| rtm.in_transaction())
}

/// Runs `body` in one section. Returns whether that committed in hardware, and the body's result.
pub fn section<T, R>(mutex: &Mutex<Elided, T>, body: impl FnOnce(&mut T) -> R) -> (bool, R) {
    let mut guard = mutex.lock();
    (in_hardware(), body(&mut guard))
}

/// Whether any of [`SECTIONS`] runs of `body` commits in hardware.
pub fn commits_soon<T>(mutex: &Mutex<Elided, T>, mut body: impl FnMut(&mut T)) -> bool {
    (0..SECTIONS).any(|_| section(mutex, &mut body).0)
}
