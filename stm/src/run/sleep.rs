//! A transaction's sleep: what it sleeps on, and the short spin that may spare it.

use std::cell::{Cell, RefCell};
use std::collections::BinaryHeap;
use std::mem::{self, ManuallyDrop};
use std::ops::Deref;
use std::task::Waker;
use std::time::Duration;

use super::Call;
use super::local::Local;
use crate::attempt::Attempt;
use crate::cell::CellRef;
use crate::sync;
use crate::waiting::{Place, Seen, Sleeper, Sources, Subscription};

const SPIN_ROUNDS: u32 = if sync::CHECKING { 0 } else { 4 };
const LONGEST_STREAK: u64 = 48;
const MOST_CELLS_SPUN_ON: usize = 64;

pub(super) enum Watched {
    Changed,
    Unchanged(Sources),
}

#[derive(Default)]
pub(super) struct Spinner {
    /// Each cell that was read, and what it showed. It is kept for its room.
    shown: RefCell<Vec<(CellRef, u64)>>,
    commits_at_last_spin: Cell<u64>,
}

impl Spinner {
    /// What an attempt that has retried is to sleep on. The attempt is still pinned.
    pub(super) fn watch(&self, attempt: &Attempt, call: &Call<'_>, local: &Local) -> Watched {
        let mut shown = self.shown.take();
        let is_unchanged = attempt.cells_read().all(|cell| {
            let shows = cell.shown_to(attempt.snapshot());
            shows.map(|shows| shown.push((cell, shows))).is_some()
        });
        let may_spin = call.waker.is_none() && shown.len() <= MOST_CELLS_SPUN_ON;
        let mut watched = Watched::Changed;
        if is_unchanged && !(may_spin && self.changes_soon(&shown, local)) {
            if shown.len() > 1 {
                // A heap sorts with no stack to speak of.
                shown = BinaryHeap::from(shown).into_sorted_vec();
                shown.dedup();
            }
            let seen = |&(cell, shown): &(CellRef, u64)| Seen {
                list: cell.ensure_wait_list(),
                shown,
            };
            watched = Watched::Unchanged(shown.iter().map(seen).collect());
        }
        shown.clear();
        shown.shrink_to(MOST_CELLS_SPUN_ON);
        self.shown.replace(shown);
        watched
    }

    /// Watches for 4 to 15 microseconds, which is less than sleeping and waking cost.
    ///
    /// A thread that has committed often since it last waited is keeping up with a stream. It
    /// looks later, so that work piles up and fewer cache lines cross between cores for each item.
    fn changes_soon(&self, shown: &[(CellRef, u64)], local: &Local) -> bool {
        let commits = local.committer.commits_tried();
        let streak = commits.saturating_sub(self.commits_at_last_spin.replace(commits));
        let streak = streak.clamp(1, LONGEST_STREAK) as u32;
        (0..SPIN_ROUNDS).any(|round| {
            sync::spin(if round == 0 { 8 * streak } else { 8 << round });
            shown.iter().any(|(cell, shown)| cell.shows() != *shown)
        })
    }
}

/// A subscription that passes its turn on, however it ends.
pub(super) struct Sleep(ManuallyDrop<Subscription>);

impl Sleep {
    pub(super) fn new(
        sources: Sources,
        place: Place,
        deadline: Duration,
        waker: Option<&Waker>,
        local: &Local,
    ) -> Self {
        let sleeper = Sleeper::new(waker);
        let join = |wakeups: &mut _| Subscription::new(sources, place, deadline, sleeper, wakeups);
        Self(ManuallyDrop::new(local.with_wakeups(join)))
    }

    pub(super) fn park(&self, local: &Local) {
        if !self.is_due() && !self.0.park() {
            local.with_wakeups(|wakeups| self.rescue(wakeups));
        }
    }

    /// Leaves the turn with the thread, to be passed on after its next attempt.
    pub(super) fn end(mut self, local: &Local) {
        // SAFETY: `self` is forgotten, so the subscription is taken once.
        let subscription = unsafe { ManuallyDrop::take(&mut self.0) };
        mem::forget(self);
        leave(subscription, local);
    }
}

fn leave(subscription: Subscription, local: &Local) {
    let turn = subscription.cancel();
    local.with_wakeups(|wakeups| subscription.leave(local.memory(), wakeups));
    if !local.in_attempt() {
        local.deliver_wakeups();
    }
    turn.into_iter().for_each(|turn| local.hold_turn(turn));
}

impl Deref for Sleep {
    type Target = Subscription;

    fn deref(&self) -> &Subscription {
        &self.0
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        let local = Local::enter();
        // SAFETY: this is the subscription's last use.
        leave(unsafe { ManuallyDrop::take(&mut self.0) }, &local);
        local.settle();
    }
}
