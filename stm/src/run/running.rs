//! The bracket around one attempt: pinning before it, and leaving things whole after it.

use std::mem::ManuallyDrop;

use super::dispatch::Dispatch;
use super::history::History;
use super::local::{Activity, Local};
use super::{Call, section};
use crate::attempt::{Attempt, Mode};
use crate::commit::Outcome;
use crate::memory::{self, Collect, Pin};
use crate::sync::rarely;

/// An attempt in progress. Dropping it, as a panic does, discards the attempt.
pub(super) struct Running<'a, D: Dispatch> {
    local: &'a Local,
    dispatch: &'a mut D,
    collect: Collect,
    pin: ManuallyDrop<Pin>,
}

impl<'a, D: Dispatch> Running<'a, D> {
    #[inline(always)]
    pub(super) fn start(
        local: &'a Local,
        dispatch: &'a mut D,
        call: &Call<'_>,
        history: Option<&mut History>,
    ) -> Self {
        let before = local.activity.replace(Activity::InAttempt);
        if before != Activity::Idle {
            start_slowly(local, before);
        }
        let mut running = Self {
            local,
            dispatch,
            collect: call.collect,
            pin: ManuallyDrop::new(local.memory().pin()),
        };
        let shared = local.committer.shared();
        let is_fresh = history.as_ref().is_none_or(|history| history.is_fresh());
        if is_fresh && call.mode == Mode::Logged && running.dispatch.enter_section(&shared.counters)
        {
            section::begin(running.attempt());
        } else if let Some(history) = history {
            history.begin(running.attempt(), call, local);
        } else {
            (running.attempt()).begin(call.mode, shared.author, call.waker.is_some());
        }
        running
    }

    #[inline(always)]
    pub(super) fn attempt(&mut self) -> &mut Attempt {
        // SAFETY: `start` lets one `Running` exist per thread, and only it reaches the attempt.
        unsafe { &mut *self.local.attempt() }
    }

    /// Makes the attempt's writes take effect, or returns false.
    #[inline(always)]
    pub(super) fn commit(&mut self) -> bool {
        let local = self.local;
        // SAFETY: as in `attempt`.
        let attempt: &Attempt = unsafe { &*local.attempt() };
        if attempt.doom().is_some() {
            rarely();
            return false;
        }
        if attempt.is_in_section() {
            return section::commit(attempt, local, self.dispatch);
        }
        // Without writes, the reads form a snapshot that was current at some point in the attempt.
        if attempt.has_writes() {
            if self.dispatch.wants_commit_section() {
                rarely();
                if let Some(outcome) = section::commit_alone(attempt, local, self.dispatch) {
                    return conclude(outcome, attempt, local);
                }
            }
            if !commit_writes(attempt, local, self.dispatch) {
                return false;
            }
        }
        (self.dispatch).committed_in_software(&local.committer.shared().counters);
        true
    }

    /// Ends an attempt that aborted with a user's error. Returns whether the error stands, which
    /// it does if the reads that led to it were consistent and its writes can be dropped.
    #[inline(always)]
    pub(super) fn conclude_without_writing(&mut self) -> bool {
        // SAFETY: as in `attempt`.
        let attempt = unsafe { &mut *self.local.attempt() };
        attempt.doom().is_none() && section::conclude_without_writing(attempt, self.dispatch)
    }

    /// Gives up the section, if there is one, and says whether there was.
    #[inline(always)]
    pub(super) fn cancel_section(&mut self) -> bool {
        // SAFETY: as in `attempt`.
        section::cancel(unsafe { &mut *self.local.attempt() }, self.dispatch)
    }

    /// Ends an attempt that has committed.
    #[inline(always)]
    pub(super) fn finish(self) {
        let mut this = ManuallyDrop::new(self);
        // SAFETY: `this` is not dropped, so the pin is taken once.
        let pin = unsafe { ManuallyDrop::take(&mut this.pin) };
        let (local, collect) = (this.local, this.collect);
        let stands_in = collect == Collect::Everything && memory::is_unattended();
        let attempt = this.attempt();
        if attempt.is_untidy() | local.is_unsettled.get() | stands_in {
            clean_up(local, pin, true, collect);
        } else if attempt.has_boxes() {
            retire_boxes(local, pin, collect);
        } else {
            drop(pin);
            local.activity.set(Activity::Idle);
        }
    }
}

impl<D: Dispatch> Drop for Running<'_, D> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this is the pin's last use.
        let pin = unsafe { ManuallyDrop::take(&mut self.pin) };
        // One call, so that this is inlined even into unwinding and `self` stays in registers.
        discard(self.local, self.dispatch, pin, self.collect);
    }
}

#[cold]
#[inline(never)]
fn discard(local: &Local, dispatch: &mut impl Dispatch, pin: Pin, collect: Collect) {
    // A panic has to come from a software rerun, since the section may yet be undone.
    // SAFETY: `InAttempt` is still set, and the `Running` that set it has made its last access.
    section::cancel(unsafe { &mut *local.attempt() }, dispatch);
    clean_up(local, pin, false, collect);
}

#[inline(never)]
fn commit_writes(attempt: &Attempt, local: &Local, dispatch: &mut impl Dispatch) -> bool {
    let outcome = (local.committer).commit(attempt.logs(), &mut |step| dispatch.reached(step));
    conclude(outcome, attempt, local)
}

#[inline(always)]
fn conclude(outcome: Outcome, attempt: &Attempt, local: &Local) -> bool {
    if outcome == Outcome::CommittedBesideSleepers {
        notify_sleepers(attempt, local);
    }
    outcome != Outcome::Lost
}

#[inline(never)]
fn notify_sleepers(attempt: &Attempt, local: &Local) {
    for cell in attempt.cells_written().filter(|cell| cell.has_sleepers()) {
        local.with_wakeups(|wakeups| cell.notify(wakeups));
    }
}

/// The end of a commit that leaves nothing but the boxes that it replaced.
#[inline(never)]
fn retire_boxes(local: &Local, pin: Pin, collect: Collect) {
    // SAFETY: the attempt has committed, and its `Running` has made its last access.
    let collection = unsafe { (*local.attempt()).retire_replaced(collect) };
    drop(pin);
    local.activity.set(Activity::Idle);
    collection.finish();
}

#[cold]
#[inline(never)]
fn clean_up(local: &Local, pin: Pin, committed: bool, collect: Collect) {
    // SAFETY: `InAttempt` is still set, and the `Running` that set it has made its last access.
    let attempt: &mut Attempt = unsafe { &mut *local.attempt() };
    // Priority ends first, in a panic too: hooks and destructors may wait for what it holds off.
    if attempt.mode() == Mode::Prioritized {
        local.with_wakeups(|wakeups| local.committer.end_lease(wakeups));
    }
    let hooks = attempt.tidy(committed);
    // SAFETY: an attempt that did not commit has no boxes after `tidy`.
    let collection = (attempt.has_boxes()).then(|| unsafe { attempt.retire_replaced(collect) });
    let has_shelved = attempt.shelve();
    drop(pin);
    // From here on, user code may run transactions of its own.
    (local.activity).set(if has_shelved {
        Activity::Shelved
    } else {
        Activity::Idle
    });
    local.settle();
    local.memory().run_deferred();
    if let Some(collection) = collection {
        collection.finish();
    }
    if committed && collect == Collect::Everything && memory::is_unattended() {
        local.memory().stand_in_for_reclaimer();
    }
    if let Some(hooks) = hooks {
        hooks.run();
    }
}

#[cold]
fn start_slowly(local: &Local, before: Activity) {
    assert!(
        before == Activity::Shelved,
        "nested transaction: `atomically` or one of its relatives was called inside another \
         transaction; pass the outer `Transaction` down instead"
    );
    // SAFETY: the caller has just set `InAttempt`.
    unsafe { &mut *local.attempt() }.unshelve();
    // So that the attempt ends in `clean_up`.
    local.is_unsettled.set(true);
}
