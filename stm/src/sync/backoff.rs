//! Polling for something that nobody will announce.

use std::time::Duration;

use super::{CHECKING, sleep, spin, yield_now};

/// Looks, two pauses apart, for which another thread is assumed to be running.
const PATIENCE: usize = if CHECKING { 0 } else { 96 };
const YIELDS: u32 = 32;
const LONGEST_NAP: Duration = Duration::from_millis(2);

/// Whether `condition` comes true within a few microseconds.
pub(crate) fn holds_soon(mut condition: impl FnMut() -> bool) -> bool {
    (0..PATIENCE).any(|_| {
        spin(2);
        condition()
    })
}

/// Yields, and then naps for ever longer, until `condition` holds.
pub(crate) fn poll_until(mut condition: impl FnMut() -> bool) {
    let mut waits: u32 = 0;
    while !condition() {
        waits = waits.saturating_add(1);
        match waits.checked_sub(YIELDS) {
            None => yield_now(),
            Some(naps) => sleep(LONGEST_NAP.min(Duration::from_micros(20) * naps)),
        }
    }
}
