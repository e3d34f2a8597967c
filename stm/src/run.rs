//! The loop that runs a closure until it commits, in each of its public forms.

use std::convert::Infallible;
use std::future::poll_fn;
use std::mem;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use crate::attempt::{Attempt, Mode};
use crate::contention::Contention;
use crate::counters::Event;
use crate::dispatch::{Cancel, Dispatch};
use crate::local::Local;
use crate::priority::{EndsTurn, Turn};
use crate::reader::ReadTransaction;
use crate::result::{StmError, StmResult, TimedOut, TryError, TryResult};
use crate::running::Running;
use crate::sync;
use crate::transaction::Transaction;
use crate::wait::{self, Subscription, Wakeup};
use crate::world::world;

/// How a transaction waits.
#[derive(Clone, Copy)]
enum Waiting<'a> {
    Thread { limit: Option<Instant> },
    Task(&'a Waker),
}

const FOR_EVER: Waiting<'static> = Waiting::Thread { limit: None };

/// Why the loop ended without a commit or an abort.
enum Suspended {
    TimedOut,
    /// The task is to return `Pending`: woken through the subscription, or else polled again soon.
    Task(Option<Box<Subscription>>),
}

/// What to do about an attempt that did not commit.
enum Setback {
    Conflict {
        size: usize,
        blocker: Option<Turn>,
    },
    /// It ran without a read log, and turned out to need one.
    NeedsLog,
    /// It returned `Failure` of its own accord, so it is polling for something.
    Polling,
    /// It retried, and something that it read has changed already.
    Changed,
    Sleep(Subscription),
    RetriedWithoutReading,
}

/// The first attempt is apart from the loop, so that it is compiled for one mode and no history.
#[inline(always)]
fn run<D: Dispatch, R, E>(
    dispatch: &mut D,
    first_mode: Option<Mode>,
    waiting: &Waiting<'_>,
    mut body: impl FnMut(&mut Attempt) -> TryResult<R, E>,
) -> Result<Result<R, E>, Suspended> {
    let local = Local::enter();
    match attempt(&local, dispatch, first_mode, waiting, &mut body) {
        Ok(outcome) => Ok(outcome),
        Err(setback) => persist(&local, dispatch, first_mode, setback, waiting, body),
    }
}

#[cold]
#[inline(never)]
fn persist<D: Dispatch, R, E>(
    local: &Local,
    dispatch: &mut D,
    first_mode: Option<Mode>,
    mut setback: Setback,
    waiting: &Waiting<'_>,
    mut body: impl FnMut(&mut Attempt) -> TryResult<R, E>,
) -> Result<Result<R, E>, Suspended> {
    let mut contention: Option<Contention> = None;
    loop {
        recover(
            setback,
            &mut contention,
            waiting,
            D::CONFLICTS_BEFORE_PRIORITY,
        )?;
        let mode = contention.as_ref().map(Contention::mode).or(first_mode);
        match attempt(local, dispatch, mode, waiting, &mut body) {
            Ok(outcome) => return Ok(outcome),
            Err(next) => setback = next,
        }
    }
}

/// Runs the closure once, and commits if it can.
#[inline(always)]
fn attempt<R, E>(
    local: &Local,
    dispatch: &mut impl Dispatch,
    mode: Option<Mode>,
    waiting: &Waiting<'_>,
    body: &mut impl FnMut(&mut Attempt) -> TryResult<R, E>,
) -> Result<Result<R, E>, Setback> {
    let mut running = Running::start(local, dispatch, mode);
    // Priority ends before `running` does, in a panic too, since hooks and destructors may need it.
    let priority = EndsTurn(mode.and_then(Mode::turn));
    let (outcome, error) = match body(running.attempt()) {
        Ok(result) if running.commit() => {
            drop(priority);
            running.finish();
            return Ok(Ok(result));
        }
        Err(TryError::Abort(error)) if running.conclude_without_writing() => {
            drop(priority);
            drop(running);
            return Ok(Err(error));
        }
        Err(TryError::Stm(error)) => (None, Some(error)),
        lost => (Some(lost), None),
    };
    let request = error.filter(|_| !running.attempt().doomed);
    let why = request.map_or(Cancel::Owned, |_| Cancel::NeedsSoftware);
    let setback = if running.cancel_section(why) {
        Setback::NeedsLog
    } else {
        diagnose(running.attempt(), request, waiting, local)
    };
    // After any other setback, priority would hold off the very commit that is being waited for.
    match setback {
        Setback::Conflict { .. } => mem::forget(priority),
        _ => drop(priority),
    }
    drop(running);
    // Outside the attempt, so that its destructor may run a transaction.
    drop(outcome);
    Err(setback)
}

/// Runs while the attempt is still pinned. `request` is what the closure asked for, unless
/// another transaction was the cause.
#[cold]
fn diagnose(
    attempt: &Attempt,
    request: Option<StmError>,
    waiting: &Waiting<'_>,
    local: &Local,
) -> Setback {
    let counters = &local.slot().counters;
    match request {
        _ if attempt.mode == Mode::Unlogged => Setback::NeedsLog,
        None => {
            counters.count(Event::CONFLICT);
            let holder = world().hot.priority.holder();
            let blocker = holder.filter(|turn| turn.has_marked_any(attempt.writes.entries()));
            Setback::Conflict {
                size: attempt.size(),
                blocker,
            }
        }
        Some(StmError::Failure) => Setback::Polling,
        Some(StmError::Retry) if attempt.reads.entries().is_empty() => {
            Setback::RetriedWithoutReading
        }
        Some(StmError::Retry) => {
            let wakeup = match waiting {
                Waiting::Task(waker) => Wakeup::Task((*waker).clone()),
                Waiting::Thread { .. } if wait::changes_soon(attempt, local) => {
                    return Setback::Changed;
                }
                Waiting::Thread { .. } => Wakeup::Thread(sync::current()),
            };
            counters.count(Event::SLEEP);
            Setback::Sleep(Subscription::new(attempt, wakeup, local))
        }
    }
}

#[cold]
fn recover(
    setback: Setback,
    contention: &mut Option<Contention>,
    waiting: &Waiting<'_>,
    conflicts_before_priority: u32,
) -> Result<(), Suspended> {
    let (limit, is_task) = match waiting {
        Waiting::Thread { limit } => (*limit, false),
        Waiting::Task(_) => (None, true),
    };
    if !matches!(setback, Setback::Conflict { .. }) {
        *contention = None;
    }
    let waited = match setback {
        Setback::NeedsLog => {
            *contention = Some(Contention::default());
            Ok(())
        }
        Setback::Conflict { size, blocker } => wait::check_limit(limit).and_then(|()| {
            contention.get_or_insert_default().recover(
                size,
                blocker,
                conflicts_before_priority,
                limit,
            )
        }),
        Setback::Sleep(subscription) if is_task => {
            return Err(Suspended::Task(
                (!subscription.is_due()).then(|| Box::new(subscription)),
            ));
        }
        Setback::Polling | Setback::Changed if is_task => return Err(Suspended::Task(None)),
        Setback::Sleep(subscription) => {
            wait::check_limit(limit).and_then(|()| subscription.park(limit))
        }
        Setback::Polling => wait::check_limit(limit).map(|()| sync::yield_now()),
        Setback::Changed => wait::check_limit(limit),
        Setback::RetriedWithoutReading => {
            panic!("`retry` in a transaction that has read no TVar: nothing could ever wake it")
        }
    };
    waited.map_err(|TimedOut| Suspended::TimedOut)
}

/// Runs a closure that cannot abort.
#[inline(always)]
fn run_to_commit<R>(
    dispatch: &mut impl Dispatch,
    waiting: &Waiting<'_>,
    f: &mut impl FnMut(&mut Transaction<'_>) -> StmResult<R>,
) -> Result<R, Suspended> {
    let body = |attempt: &mut Attempt| Ok(f(Transaction::of(attempt))?);
    run::<_, R, Infallible>(dispatch, None, waiting, body).map(|Ok(result)| result)
}

#[inline(always)]
fn never_suspended<T>(outcome: Result<T, Suspended>) -> T {
    outcome.unwrap_or_else(|_| unreachable!("a thread with no time limit waits in place"))
}

/// The engine behind `hytm::atomically`.
#[inline]
pub fn atomically<R>(
    mut dispatch: impl Dispatch,
    mut f: impl FnMut(&mut Transaction<'_>) -> StmResult<R>,
) -> R {
    never_suspended(run_to_commit(&mut dispatch, &FOR_EVER, &mut f))
}

/// The engine behind `hytm::try_atomically`.
#[inline]
pub fn try_atomically<R, E>(
    mut dispatch: impl Dispatch,
    mut f: impl FnMut(&mut Transaction<'_>) -> TryResult<R, E>,
) -> Result<R, E> {
    never_suspended(run(&mut dispatch, None, &FOR_EVER, |attempt| {
        f(Transaction::of(attempt))
    }))
}

/// The engine behind `hytm::read_only`.
#[inline]
pub fn read_only<R>(
    mut dispatch: impl Dispatch,
    mut f: impl FnMut(&mut ReadTransaction<'_>) -> StmResult<R>,
) -> R {
    let body = |attempt: &mut Attempt| Ok(f(&mut ReadTransaction::of(attempt))?);
    let Ok(result) = never_suspended(run::<_, R, Infallible>(
        &mut dispatch,
        Some(Mode::Unlogged),
        &FOR_EVER,
        body,
    ));
    result
}

/// The engine behind `hytm::atomically_timeout`.
#[inline]
pub fn atomically_timeout<R>(
    mut dispatch: impl Dispatch,
    timeout: Duration,
    mut f: impl FnMut(&mut Transaction<'_>) -> StmResult<R>,
) -> Result<R, TimedOut> {
    let waiting = Waiting::Thread {
        limit: Instant::now().checked_add(timeout),
    };
    run_to_commit(&mut dispatch, &waiting, &mut f).map_err(|_| TimedOut)
}

/// The engine behind `hytm::atomically_async`. Each poll that runs the closure gets a dispatcher.
pub fn atomically_async<D: Dispatch, R>(
    mut dispatcher: impl FnMut() -> D,
    mut f: impl FnMut(&mut Transaction<'_>) -> StmResult<R>,
) -> impl Future<Output = R> {
    let mut asleep: Option<(Box<Subscription>, Waker)> = None;
    let mut has_finished = false;
    poll_fn(move |context| {
        assert!(
            !has_finished,
            "an `atomically_async` future was polled after it had finished or panicked"
        );
        let waker = context.waker();
        if asleep
            .as_ref()
            .is_some_and(|(sleep, known)| known.will_wake(waker) && !sleep.is_due())
        {
            return Poll::Pending;
        }
        asleep = None;
        // Set beforehand, since a hook can panic after the commit.
        has_finished = true;
        // The commit and `Ready` fall in one poll, so dropping the future cannot lose a result.
        match run_to_commit(&mut dispatcher(), &Waiting::Task(waker), &mut f) {
            Ok(result) => return Poll::Ready(result),
            Err(Suspended::Task(Some(subscription))) => {
                asleep = Some((subscription, waker.clone()))
            }
            Err(_) => waker.wake_by_ref(),
        }
        has_finished = false;
        Poll::Pending
    })
}
