//! Releases that wait for the end of this thread's attempt.
//!
//! A release is a transaction, and transactions do not nest. So a guard that is dropped inside one
//! leaves its release here. The steps run in order when the attempt ends, however it ends, since
//! no rerun will drop that guard again. Each owns handles of the variables that it changes,
//! because the primitive may be gone by then.

use std::cell::RefCell;
use std::io::{self, Write};
use std::mem::{self, ManuallyDrop};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process;

use hytm::TVar;

use crate::form::Hold;
use crate::sync::const_thread_local;

struct Step {
    /// The lock word that the step releases, if it is one.
    releases: Option<(TVar<u64>, Hold)>,
    /// `None` once it is cancelled.
    work: Option<Box<dyn FnOnce()>>,
}

const_thread_local! {
    /// Empty between attempts, so it needs no destructor and works in those of other thread-locals.
    static STEPS: RefCell<ManuallyDrop<Vec<Step>>> = RefCell::new(ManuallyDrop::new(Vec::new()));
}

/// How many steps this attempt has postponed.
#[inline]
pub(crate) fn count() -> usize {
    STEPS.with(|steps| steps.borrow().len())
}

/// Runs `work` when the attempt ends, after all that was postponed before it.
pub(crate) fn push(work: impl FnOnce() + 'static) {
    push_step(None, Box::new(work));
}

/// [`push`] for work that gives up a `hold` on `word`.
pub(crate) fn push_release(word: &TVar<u64>, hold: Hold, work: impl FnOnce() + 'static) {
    push_step(Some((word.clone(), hold)), Box::new(work));
}

#[cold]
fn push_step(releases: Option<(TVar<u64>, Hold)>, work: Box<dyn FnOnce()>) {
    let work = Some(work);
    STEPS.with(|steps| steps.borrow_mut().push(Step { releases, work }));
    if count() == 1 {
        hytm::internal::after_attempt(run_all);
    }
}

/// Cancels one postponed release of a `hold` on `word`, and returns whether there was any.
///
/// `lock_api`'s `unlocked` releases a lock and takes it again behind a guard that lives on, so
/// refusing it with a panic would leave a guard with no lock. That is also why this aborts if other
/// calls have used up the releases: the caller may be that `unlocked`.
#[cold]
pub(crate) fn cancel_release(word: &TVar<u64>, hold: Hold) -> bool {
    STEPS.with(|steps| {
        let mut steps = steps.borrow_mut();
        let is_ours = |(var, kind): &(_, Hold)| TVar::ref_eq(var, word) && *kind == hold;
        let mut ours = (steps.iter_mut())
            .filter(|step| step.releases.as_ref().is_some_and(is_ours))
            .peekable();
        if ours.peek().is_none() {
            return false;
        }
        if ours.find_map(|step| step.work.take()).is_none() {
            let _ = writeln!(
                io::stderr(),
                "hytm: a transaction released a lock, took it back, and then asked for it again"
            );
            process::abort();
        }
        true
    })
}

/// Call it before waiting for a release. The attempt's own discarded values may be dropped before
/// its steps have run, and their destructors must not wait for those.
#[inline]
pub(crate) fn run_overdue() {
    if count() > 0 && !hytm::internal::in_transaction() {
        run_all();
    }
}

fn run_all() {
    let steps = STEPS.with(|steps| mem::take(&mut **steps.borrow_mut()));
    for work in steps.into_iter().filter_map(|step| step.work) {
        // A full semaphore panics. The hook has reported it, and the other locks must still go.
        let _ = catch_unwind(AssertUnwindSafe(work));
    }
}
