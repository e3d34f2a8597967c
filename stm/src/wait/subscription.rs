//! A transaction's registration with every cell that it read.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::waiter::{Waiter, Wakeup};
use super::{WaitList, check_limit};
use crate::attempt::Attempt;
use crate::cell::CellRef;
use crate::local::Local;
use crate::orec::Snapshot;
use crate::result::TimedOut;
use crate::sync::{self, fence};

/// A sleeping thread looks at its cells after this long, and then ever less often, in case the
/// thread that should wake it was stopped between its commit and the wake-up.
const FIRST_LOOK: Duration = Duration::from_millis(100);
const LONGEST_SLEEP: Duration = Duration::from_secs(2);

const WATCH_ROUNDS: u32 = if sync::CHECKING { 0 } else { 4 };
const LONGEST_STREAK: u64 = 48;
const MOST_CELLS_WATCHED: usize = 64;

/// Watches a short read set for 4 to 15 microseconds, which is less than sleeping and waking cost.
///
/// A thread that has committed often since it last waited is keeping up with a stream. It looks
/// later, so that work piles up and fewer cache lines cross between cores for each item.
pub(crate) fn changes_soon(attempt: &Attempt, local: &Local) -> bool {
    let streak = local.commits_since_last_asked().clamp(1, LONGEST_STREAK) as u32;
    attempt.reads.entries().len() <= MOST_CELLS_WATCHED
        && (0..WATCH_ROUNDS).any(|round| {
            sync::spin(if round == 0 { 8 * streak } else { 8 << round });
            any_changed(attempt.reads.cells(), attempt.snapshot)
        })
}

fn any_changed(mut cells: impl Iterator<Item = CellRef>, snapshot: Snapshot) -> bool {
    cells.any(|cell| !snapshot.still_holds(cell.pair.orec()))
}

pub(crate) struct Subscription {
    waiter: Arc<Waiter>,
    /// Each list keeps its cell allocated, so a sleeper needs no pin.
    cells: Vec<(CellRef, Arc<WaitList>)>,
    snapshot: Snapshot,
}

impl Subscription {
    /// Registers the running attempt. Check [`Self::is_due`] before relying on a wake-up.
    pub(crate) fn new(attempt: &Attempt, wakeup: Wakeup, local: &Local) -> Self {
        let mut cells: Vec<CellRef> = attempt.reads.cells().collect();
        cells.sort_unstable_by_key(|cell| cell.address());
        cells.dedup();
        let waiter = Arc::new(Waiter::new(wakeup));
        let guard = local.pin();
        let register = |cell: CellRef| {
            let list = Arc::clone(cell.ensure_wait_list());
            list.push(Arc::clone(&waiter), &guard);
            (cell, list)
        };
        let cells = cells.into_iter().map(register).collect();
        // Pairs with the fence in `WaitList::take_wakeups`.
        fence(SeqCst);
        Self {
            waiter,
            cells,
            snapshot: attempt.snapshot,
        }
    }

    pub(crate) fn was_woken(&self) -> bool {
        self.waiter.is_done()
    }

    /// Whether the transaction should run again.
    pub(crate) fn is_due(&self) -> bool {
        self.was_woken() || any_changed(self.cells.iter().map(|(cell, _)| *cell), self.snapshot)
    }

    pub(crate) fn park(&self, limit: Option<Instant>) -> Result<(), TimedOut> {
        let mut nap = FIRST_LOOK;
        while !self.is_due() {
            check_limit(limit)?;
            let left = limit.map_or(nap, |limit| limit.saturating_duration_since(Instant::now()));
            sync::park_timeout(nap.min(left));
            nap = LONGEST_SLEEP.min(nap * 2);
        }
        Ok(())
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let _unused_wakeup = self.waiter.finish();
        let local = Local::enter();
        let guard = local.pin();
        for (_, list) in &self.cells {
            list.depart(&guard);
        }
    }
}
