//! Polling for something that nobody will announce.

use std::time::{Duration, Instant};

use crate::result::TimedOut;
use crate::sync;

const SPINS: u32 = if sync::CHECKING { 0 } else { 7 };
const YIELDS: u32 = 32;
const NAP: Duration = Duration::from_micros(50);

pub(crate) fn check_limit(limit: Option<Instant>) -> Result<(), TimedOut> {
    if limit.is_some_and(|limit| Instant::now() >= limit) {
        Err(TimedOut)
    } else {
        Ok(())
    }
}

/// Spins, then yields, then naps.
pub(crate) struct Backoff {
    waits: u32,
    limit: Option<Instant>,
}

impl Backoff {
    pub(crate) fn until(limit: Option<Instant>) -> Self {
        Self { waits: 0, limit }
    }

    pub(crate) fn wait(&mut self) -> Result<(), TimedOut> {
        check_limit(self.limit)?;
        match self.waits.checked_sub(SPINS) {
            None => sync::spin(1 << self.waits),
            Some(0..YIELDS) => sync::yield_now(),
            Some(_) => sync::sleep(NAP),
        }
        self.waits = self.waits.saturating_add(1);
        Ok(())
    }

    /// Polls without a time limit.
    pub(crate) fn poll(mut is_done: impl FnMut() -> bool) {
        let mut backoff = Self::until(None);
        while !is_done() && backoff.wait().is_ok() {}
    }
}
