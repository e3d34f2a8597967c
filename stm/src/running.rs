//! The bracket around one attempt: pinning before it, and leaving things whole after it.

use std::mem::{self, ManuallyDrop};

use crossbeam_epoch::Guard;

use crate::attempt::{Attempt, Mode};
use crate::commit;
use crate::dispatch::{Cancel, Dispatch};
use crate::local::Local;
use crate::sync::rarely;

/// An attempt in progress. Dropping it, as a panic does, discards the attempt.
pub(crate) struct Running<'a, D: Dispatch> {
    local: &'a Local,
    dispatch: &'a mut D,
    in_section: bool,
    pin: ManuallyDrop<Guard>,
}

impl<'a, D: Dispatch> Running<'a, D> {
    /// Starts an attempt in `mode`, or without one, wherever the dispatcher likes.
    #[inline(always)]
    pub(crate) fn start(local: &'a Local, dispatch: &'a mut D, mode: Option<Mode>) -> Self {
        if local.in_attempt.replace(true) {
            refuse_nesting();
        }
        let pin = ManuallyDrop::new(local.pin());
        let slot = local.slot();
        let in_section = mode.is_none() && dispatch.enter_section(&slot.counters);
        let mut running = Self {
            local,
            dispatch,
            in_section,
            pin,
        };
        if in_section {
            rarely();
            running.attempt().begin(Mode::Isolated, slot.author);
        } else {
            running
                .attempt()
                .begin(mode.unwrap_or(Mode::Logged), slot.author);
        }
        running
    }

    #[inline(always)]
    pub(crate) fn attempt(&mut self) -> &mut Attempt {
        // SAFETY: `start` lets one `Running` exist per thread, and only it reaches the attempt.
        unsafe { &mut *self.local.attempt.get() }
    }

    /// Makes the attempt's writes take effect, or returns false.
    #[inline(always)]
    pub(crate) fn commit(&mut self) -> bool {
        let local = self.local;
        // SAFETY: as in `attempt`.
        let attempt: &mut Attempt = unsafe { &mut *local.attempt.get() };
        if attempt.doomed {
            rarely();
            return false;
        }
        if !self.in_section {
            if !commit::commit(attempt, local, self.dispatch) {
                rarely();
                return false;
            }
            self.dispatch.committed_in_software(&local.slot().counters);
            return true;
        }
        rarely();
        self.in_section = !commit_section(attempt, local, self.dispatch);
        !self.in_section
    }

    /// Ends an attempt that aborted with a user's error. Returns whether the error stands, which
    /// it does if the reads that led to it were consistent.
    pub(crate) fn conclude_without_writing(&mut self) -> bool {
        if self.attempt().doomed {
            return false;
        }
        if mem::take(&mut self.in_section) {
            self.dispatch.commit_section();
        }
        true
    }

    /// Gives up the section, if there is one, and says whether there was.
    #[inline]
    pub(crate) fn cancel_section(&mut self, why: Cancel) -> bool {
        let was_in_section = mem::take(&mut self.in_section);
        if was_in_section {
            self.dispatch.cancel_section(why);
        }
        was_in_section
    }

    /// Ends an attempt that has committed.
    #[inline(always)]
    pub(crate) fn finish(self) {
        ManuallyDrop::new(self).end(true);
    }

    /// Called once, last.
    #[inline(always)]
    fn end(&mut self, committed: bool) {
        // SAFETY: `finish` and `drop` exclude each other.
        unsafe { ManuallyDrop::drop(&mut self.pin) };
        let local = self.local;
        let attempt = self.attempt();
        if attempt.untidy | local.chores.pending.get() | (attempt.has_boxes & !committed) {
            rarely();
            clean_up(local, committed);
        } else if attempt.has_boxes {
            clean_up_boxes(local);
        } else {
            self.local.in_attempt.set(false);
        }
    }
}

impl<D: Dispatch> Drop for Running<'_, D> {
    #[inline(always)]
    fn drop(&mut self) {
        // A panic has to come from a software rerun, since the section may yet be undone.
        self.cancel_section(Cancel::NeedsSoftware);
        self.end(false);
    }
}

#[inline(never)]
fn commit_section(attempt: &Attempt, local: &Local, dispatch: &mut impl Dispatch) -> bool {
    if !commit::commit_isolated(attempt, local) {
        return false;
    }
    dispatch.commit_section();
    dispatch.committed_in_section(&local.slot().counters);
    // The section's end is a full fence: a sleeper that missed the writes is on its list by now.
    for write in attempt.writes.entries() {
        local.note_written(write.cell);
    }
    true
}

/// A shortcut through `clean_up`, for a commit that leaves nothing but the boxes that it replaced.
#[inline(never)]
fn clean_up_boxes(local: &Local) {
    // SAFETY: as in `clean_up`.
    let count = unsafe { &*local.attempt.get() }.writes.entries().len();
    // The closure captures no borrow of the attempt, which would last while destructors run.
    let traded = local.trade(count, |retire| {
        // SAFETY: as above.
        let attempt: &mut Attempt = unsafe { &mut *local.attempt.get() };
        attempt.has_boxes = false;
        // SAFETY: the attempt has committed, and without the flag nothing looks at its log again.
        unsafe { attempt.writes.replaced() }.for_each(|garbage| retire.push(garbage));
        local.in_attempt.set(false);
    });
    if !traded {
        clean_up(local, true);
    }
}

#[inline(never)]
fn clean_up(local: &Local, committed: bool) {
    // SAFETY: `in_attempt` is still set, and the `Running` that set it has made its last access.
    let attempt: &mut Attempt = unsafe { &mut *local.attempt.get() };
    let chores = &local.chores;
    attempt.tidy(
        committed,
        &mut chores.retired.borrow_mut(),
        &mut chores.due.borrow_mut(),
    );
    let hooks = (attempt.hooks.len() > 0).then(|| mem::take(&mut attempt.hooks));
    // From here on, user code may run transactions of its own.
    local.in_attempt.set(false);
    local.do_chores();
    if let Some(hooks) = hooks {
        hooks.run();
    }
}

#[cold]
fn refuse_nesting() -> ! {
    panic!(
        "nested transaction: `atomically` or one of its relatives was called inside another \
         transaction; pass the outer `Transaction` down instead"
    );
}
