//! Priority for a transaction that keeps losing.
//!
//! One transaction at a time holds a *turn*. It marks each cell before touching it, and a commit
//! that would write a marked cell aborts and waits; all other commits carry on. A turn has a
//! deadline, after which any waiter ends it, so a stopped holder delays others but stops nobody.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use crate::cell;
use crate::log::Write;
use crate::result::TimedOut;
use crate::sync::{self, AtomicU64, const_fn};
use crate::wait::Backoff;
use crate::world::world;

const TICKET_BITS: u32 = 24;
/// How long a free turn is kept for the oldest bidder, who may have been stopped.
const BID_LIFETIME: Duration = Duration::from_millis(2);

/// A deadline in milliseconds of uptime (40 bits) above a ticket (24 bits, not zero).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Turn(u64);

impl Turn {
    fn new(age: u64, lease: Duration) -> Self {
        let deadline = (world().uptime() + lease).as_millis() as u64 + 1;
        // Tickets repeat in the end. An old mark then only makes a writer wait needlessly.
        Self((deadline << TICKET_BITS) | (age % ((1 << TICKET_BITS) - 1) + 1))
    }

    #[inline]
    pub(crate) fn ticket(self) -> u32 {
        self.0 as u32 % (1 << TICKET_BITS)
    }

    #[cold]
    pub(crate) fn has_marked_any(self, writes: &[Write]) -> bool {
        writes
            .iter()
            .any(|write| cell::is_marked(write.cell, self.ticket()))
    }

    fn end_if_expired(self) {
        if world().uptime().as_millis() as u64 >= self.0 >> TICKET_BITS {
            self.end();
        }
    }

    pub(crate) fn end(self) {
        let _ = world()
            .hot
            .priority
            .0
            .compare_exchange(self.0, 0, SeqCst, SeqCst);
    }

    pub(crate) fn is_current(self) -> bool {
        world().hot.priority.holder() == Some(self)
    }

    pub(crate) fn wait_for_end(self, limit: Option<Instant>) -> Result<(), TimedOut> {
        let mut backoff = Backoff::until(limit);
        while self.is_current() {
            self.end_if_expired();
            backoff.wait()?;
        }
        Ok(())
    }
}

/// Ends a turn when it is dropped.
#[derive(Default)]
pub(crate) struct EndsTurn(pub(crate) Option<Turn>);

impl Drop for EndsTurn {
    #[inline]
    fn drop(&mut self) {
        if let Some(turn) = self.0 {
            turn.end();
        }
    }
}

/// The current turn, or zero.
pub(crate) struct Priority(AtomicU64);

impl Priority {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicU64::new(0))
        }
    }

    #[inline]
    pub(crate) fn holder(&self) -> Option<Turn> {
        Some(Turn(self.0.load(SeqCst))).filter(|turn| turn.0 != 0)
    }
}

/// Gives the next turn to the transaction that has wanted one longest. Waiters keep renewing
/// their bids, so one that stops or times out leaves no place in a queue. Only fairness rests on
/// these words, so they order nothing.
pub(crate) struct Bids {
    next_age: AtomicU64,
    /// The complement of the oldest bidder's age, or zero.
    best: AtomicU64,
}

impl Bids {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self { next_age: AtomicU64::new(0), best: AtomicU64::new(0) }
        }
    }

    /// A place in line, which a transaction keeps over all its turns.
    pub(crate) fn join(&self) -> u64 {
        self.next_age.fetch_add(1, Relaxed)
    }

    pub(crate) fn win_turn(
        &self,
        age: u64,
        lease: Duration,
        limit: Option<Instant>,
    ) -> Result<Turn, TimedOut> {
        let turn = self.bid_until_won(age, lease, limit);
        self.withdraw(!age);
        turn
    }

    fn bid_until_won(
        &self,
        age: u64,
        lease: Duration,
        limit: Option<Instant>,
    ) -> Result<Turn, TimedOut> {
        let priority = &world().hot.priority;
        let mut backoff = Backoff::until(limit);
        let mut free_since: Option<Instant> = None;
        loop {
            let best = self.best.fetch_max(!age, Relaxed);
            if let Some(holder) = priority.holder() {
                free_since = None;
                holder.end_if_expired();
            } else if best <= !age {
                let turn = Turn::new(age, lease);
                if priority
                    .0
                    .compare_exchange(0, turn.0, SeqCst, SeqCst)
                    .is_ok()
                {
                    return Ok(turn);
                }
            } else if sync::elapsed(*free_since.get_or_insert_with(Instant::now)) > BID_LIFETIME {
                free_since = None;
                self.withdraw(best);
            }
            backoff.wait()?;
        }
    }

    fn withdraw(&self, bid: u64) {
        let _ = self.best.compare_exchange(bid, 0, Relaxed, Relaxed);
    }
}
