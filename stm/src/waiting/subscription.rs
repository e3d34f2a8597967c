//! One sleep of one transaction, from joining its lists to leaving them.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use super::list::Turn;
use super::queue::Entry;
use super::signal::{Signal, Wakeup, Wakeups};
use super::timer::{self, Attendance, Enrolled};
use super::watch::{FIRST_LOOK, RAREST_LOOK, Sources, Watch};
use crate::memory::Memory;
use crate::sync;

/// A sleeper that found a list locked is not on it, and runs again after this long.
const UNLISTED_NAP: Duration = Duration::from_millis(2);

/// A place in line, which a transaction keeps over all its sleeps.
#[derive(Clone, Copy)]
pub(crate) struct Place(u64);

impl Place {
    pub(crate) fn last() -> Self {
        // Only fairness rests on it, so it orders nothing.
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// The means to wake a thread or a task. Making it runs the executor's code, which may panic.
pub(crate) struct Sleeper {
    wakeup: Wakeup,
    /// A task's waker again, for the timer.
    task: Option<(Wakeup, WakerId)>,
}

/// What `will_wake` compares. The timer's clone keeps it from being reused while the task sleeps.
#[derive(PartialEq, Eq)]
struct WakerId(usize, usize);

impl WakerId {
    fn of(waker: &Waker) -> Self {
        Self(
            waker.data().addr(),
            std::ptr::from_ref(waker.vtable()).addr(),
        )
    }
}

impl Sleeper {
    #[inline]
    pub(crate) fn new(waker: Option<&Waker>) -> Self {
        let Some(waker) = waker else {
            return Self {
                wakeup: Wakeup::Thread(sync::current()),
                task: None,
            };
        };
        let second = waker.clone();
        let id = WakerId::of(&second);
        Self {
            wakeup: Wakeup::Task(waker.clone()),
            task: Some((Wakeup::Task(second), id)),
        }
    }
}

enum Kept {
    Thread(Watch, Option<Attendance>),
    Task(Enrolled, WakerId),
}

/// It has to end in `cancel` and `leave`.
pub(crate) struct Subscription {
    kept: Kept,
}

impl Subscription {
    /// Joins each source's list. Check [`Self::is_due`] before relying on a wake-up.
    pub(crate) fn new(
        sources: Sources,
        place: Place,
        mut deadline: Duration,
        sleeper: Sleeper,
        wakeups: &mut Wakeups,
    ) -> Self {
        let signal = Arc::new(Signal::new(sleeper.wakeup));
        let mut is_crowded = false;
        for (list, seen) in sources.iter().enumerate() {
            let entry = Entry {
                place: place.0,
                signal: Arc::clone(&signal),
                list,
            };
            match seen.list.join(seen.shown, entry, wakeups) {
                Some(sleepers) => is_crowded |= sleepers > 1,
                None => deadline = deadline.min(sync::uptime() + UNLISTED_NAP),
            }
        }
        let watch = Watch {
            signal,
            sources,
            deadline,
        };
        let kept = match sleeper.task {
            Some((second_wakeup, id)) => Kept::Task(timer::enrol(watch, second_wakeup), id),
            None => Kept::Thread(watch, is_crowded.then(timer::attend)),
        };
        Self { kept }
    }

    fn watch(&self) -> &Watch {
        match &self.kept {
            Kept::Thread(watch, _) => watch,
            Kept::Task(task, _) => task.watch(),
        }
    }

    pub(crate) fn wakes(&self, waker: &Waker) -> bool {
        matches!(&self.kept, Kept::Task(_, known) if *known == WakerId::of(waker))
    }

    pub(crate) fn has_changed(&self) -> bool {
        self.watch().look().is_some()
    }

    /// Whether the sleep is over.
    pub(crate) fn is_due(&self) -> bool {
        let watch = self.watch();
        !watch.signal.is_waiting()
            || self.has_changed()
            || (watch.deadline != Duration::MAX && sync::uptime() >= watch.deadline)
    }

    /// Whether a task has a deadline that no timer will tell it of.
    pub(crate) fn must_poll(&self) -> bool {
        self.watch().deadline != Duration::MAX && !timer::has_started()
    }

    /// Blocks a thread until it is woken or its deadline has passed. Returns false if it has found
    /// instead that its waker is stopped.
    pub(crate) fn park(&self) -> bool {
        let watch = self.watch();
        let (mut nap, mut suspected) = (FIRST_LOOK, None);
        let mut now = sync::uptime();
        let mut next_look = now + nap;
        while watch.signal.is_waiting() && now < watch.deadline {
            if now >= next_look {
                let suspicion = watch.look();
                if suspicion.is_some() && suspicion == suspected {
                    return false;
                }
                suspected = suspicion;
                nap = suspicion.map_or(RAREST_LOOK.min(nap * 2), |_| FIRST_LOOK);
                next_look = now + nap;
            }
            sync::park_timeout(next_look.min(watch.deadline) - now);
            now = sync::uptime();
        }
        true
    }

    pub(crate) fn rescue(&self, wakeups: &mut Wakeups) {
        let watch = self.watch();
        (watch.look().into_iter()).for_each(|suspicion| watch.rescue(suspicion, wakeups));
    }

    /// Stops waiting, and returns the turn that it was woken with. This drops a task's wakers.
    pub(crate) fn cancel(&self) -> Option<Turn> {
        let watch = self.watch();
        let turn = watch.signal.cancel();
        if let Kept::Task(task, _) = &self.kept {
            task.drop_waker();
        }
        turn.map(|list| Turn(Arc::clone(&watch.sources[list].list)))
    }

    /// Lets every list, and the timer, free its entry. This runs no user code.
    pub(crate) fn leave(self, memory: &Memory, wakeups: &mut Wakeups) {
        for seen in &self.watch().sources {
            seen.list.depart(wakeups);
        }
        match self.kept {
            Kept::Task(task, _) => task.leave(memory),
            Kept::Thread(_, attendance) => drop(attendance),
        }
    }
}
