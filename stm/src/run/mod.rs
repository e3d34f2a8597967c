//! The loop that runs a closure until it commits, and the thread's state around it.

mod contention;
pub(crate) mod dispatch;
mod history;
mod local;
mod outside;
mod running;
mod section;
mod sleep;
mod task;

use std::task::Waker;
use std::time::Duration;

use dispatch::Dispatch;
use history::History;
pub(crate) use local::Local;
pub use outside::{after_attempt, in_transaction};
pub(crate) use outside::{drop_handle, flush, read_in_place, with_committed, write_alone};
use running::Running;
pub(crate) use task::Task;

use crate::attempt::result::{TryError, TryResult};
use crate::attempt::{Attempt, Mode};
use crate::memory::Collect;
use crate::sync;

/// What one call asks for, beside its closure.
pub(crate) struct Call<'a> {
    /// That of its first attempt.
    pub(crate) mode: Mode,
    pub(crate) collect: Collect,
    /// The uptime at which to give up.
    pub(crate) limit: Duration,
    /// Present for a task, which is suspended where a thread would wait.
    pub(crate) waker: Option<&'a Waker>,
}

impl Call<'_> {
    pub(crate) const ORDINARY: Self = Self {
        mode: Mode::Logged,
        collect: Collect::Everything,
        limit: Duration::MAX,
        waker: None,
    };

    pub(crate) fn limit_after(timeout: Duration) -> Duration {
        sync::uptime().saturating_add(timeout)
    }

    fn has_expired(&self) -> bool {
        self.limit != Duration::MAX && sync::uptime() >= self.limit
    }
}

/// Why the loop ended without a commit or an abort.
pub(crate) enum Suspended {
    TimedOut,
    /// The task is to return `Pending`. If its history holds no sleep, it is to be polled again.
    Task,
}

/// Runs a thread's transaction.
#[inline(always)]
pub(crate) fn run<R, E>(
    dispatch: &mut impl Dispatch,
    call: &Call<'_>,
    body: impl FnMut(&mut Attempt) -> TryResult<R, E>,
) -> Result<Result<R, E>, Suspended> {
    resume(&Local::enter(), dispatch, call, &mut None, body)
}

/// The closure is called in one place, so that it is inlined and compiled once.
#[inline(always)]
fn resume<D: Dispatch, R, E>(
    local: &Local,
    dispatch: &mut D,
    call: &Call<'_>,
    history: &mut Option<History>,
    mut body: impl FnMut(&mut Attempt) -> TryResult<R, E>,
) -> Result<Result<R, E>, Suspended> {
    loop {
        let mut running = Running::start(local, dispatch, call, history.as_mut());
        let (outcome, request) = match body(running.attempt()) {
            Ok(result) if running.commit() => {
                running.finish();
                return Ok(Ok(result));
            }
            Err(TryError::Abort(error)) if running.conclude_without_writing() => {
                drop(running);
                return Ok(Err(error));
            }
            Err(TryError::Stm(request)) => (None, Some(request)),
            lost => (Some(lost), None),
        };
        let history = History::of(history, D::CONFLICTS_BEFORE_PRIORITY);
        let next = match running.cancel_section() {
            true => history.needs_software(),
            false => history.diagnose(running.attempt(), request, call, local),
        };
        drop(running);
        // Outside the attempt, so that its destructor may run a transaction.
        drop(outcome);
        history.wait(next, call, local)?;
    }
}
