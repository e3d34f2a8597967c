//! A transaction that is polled, and is suspended wherever a thread would wait.

use std::cell::Cell;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::dispatch::Dispatch;
use super::history::History;
use super::local::Local;
use super::{Call, Suspended, resume};
use crate::attempt::Attempt;
use crate::attempt::result::{TimedOut, TryResult};
use crate::sync;

/// A thread looks at the time once in this many transactions that finish without suspending.
const STRIDE: u32 = 8;
/// Its task yields after so many if they have taken this long. The last needs no clock.
const YIELD_AFTER: [(u32, Duration); 3] = [
    (STRIDE, Duration::from_millis(5)),
    (4 * STRIDE, Duration::from_micros(100)),
    (512 * STRIDE, Duration::ZERO),
];

/// The transactions that a thread's tasks have begun since one of them was last suspended.
#[derive(Default)]
pub(super) struct Streak {
    count: Cell<u32>,
    began_at: Cell<Duration>,
}

impl Streak {
    /// Counts a transaction, and says whether the executor should get a turn before it.
    #[inline]
    fn has_lasted_too_long(&self) -> bool {
        let count = self.count.get() + 1;
        self.count.set(count);
        if count == 2 {
            self.began_at.set(sync::uptime());
        }
        count % STRIDE == 0 && {
            let lasted = sync::uptime().saturating_sub(self.began_at.get());
            (YIELD_AFTER.iter()).any(|&(least, longest)| count >= least && lasted >= longest)
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    New,
    Suspended,
    Finished,
}

pub(crate) struct Task {
    stage: Stage,
    limit: Duration,
    history: History,
}

impl Task {
    pub(crate) fn new(limit: Duration) -> Self {
        Self {
            stage: Stage::New,
            limit,
            history: History::default(),
        }
    }

    /// The commit and `Ready` fall in one poll, so dropping the task cannot lose a result.
    #[inline]
    pub(crate) fn poll<R, E>(
        &mut self,
        dispatch: &mut impl Dispatch,
        waker: &Waker,
        body: impl FnMut(&mut Attempt) -> TryResult<R, E>,
    ) -> Poll<Result<Result<R, E>, TimedOut>> {
        let local = Local::enter();
        let call = Call {
            limit: self.limit,
            waker: Some(waker),
            ..Call::ORDINARY
        };
        let outcome = (self.prepare(&call, waker, &local))
            .and_then(|()| resume(&local, dispatch, &call, &mut self.history, None, body));
        match outcome {
            Ok(result) => Poll::Ready(Ok(result)),
            Err(Suspended::TimedOut) => Poll::Ready(Err(TimedOut)),
            Err(Suspended::Task) => {
                self.suspend(waker, &local);
                Poll::Pending
            }
        }
    }

    /// Finds out whether to run the closure.
    fn prepare(&mut self, call: &Call<'_>, waker: &Waker, local: &Local) -> Result<(), Suspended> {
        // Finished beforehand, since a hook can panic after the commit.
        match std::mem::replace(&mut self.stage, Stage::Finished) {
            Stage::New if local.streak.has_lasted_too_long() => return Err(Suspended::Task),
            Stage::New => return Ok(()),
            Stage::Suspended => local.streak.count.set(0),
            Stage::Finished => {
                panic!("a transaction's future was polled after it had finished or panicked")
            }
        }
        let history = &mut self.history;
        if (history.sleep.as_ref()).is_some_and(|sleep| sleep.wakes(waker) && !sleep.is_due()) {
            return Err(Suspended::Task);
        }
        history.wake_up(call, local)
    }

    fn suspend(&mut self, waker: &Waker, local: &Local) {
        self.stage = Stage::Suspended;
        local.streak.count.set(0);
        let sleep = self.history.sleep.as_ref();
        if sleep.is_none_or(|sleep| sleep.is_due() || sleep.must_poll()) {
            waker.wake_by_ref();
        }
    }
}
