//! The background thread that does for tasks what a parked thread does for itself, and that
//! writes off turns which do not come back.
//!
//! | duty                                   | when                                             |
//! | -------------------------------------- | ------------------------------------------------ |
//! | wake a task whose deadline has passed  | at the deadline                                  |
//! | write off the turns of a stalled list  | each `TURN_TIME`, while the list has any out     |
//! | look whether a task's waker is stopped | from `FIRST_LOOK` to `RAREST_LOOK` apart         |

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use super::list::WaitList;
use super::roster::{Member, Roster, Weight};
use super::signal::{Signal, Wakeup, Wakeups};
use super::watch::{FIRST_LOOK, RAREST_LOOK, Suspicion, Watch};
use crate::memory::{Memory, Participant};
use crate::sync::{self, Background, Stack, global};

/// A turn is written off after one to two times this.
const TURN_TIME: Duration = Duration::from_millis(20);
/// A list is timed for this many periods after its last turn, so that a trickle of writes does
/// not wake the timer for each one.
const IDLE_PERIODS: u32 = 5;
const AWAKE: u64 = u64::MAX;

static THREAD: Background = Background::new("hytm-timer");
static TASKS: Roster<TaskWatch> = Roster::new();
/// The threads that sleep behind others.
static ATTENDANCE: AtomicUsize = AtomicUsize::new(0);
/// The uptime in microseconds by which the timer looks for work again, or `AWAKE` if it may stop.
/// It sets `AWAKE` and then looks; a sleeper enrols and then reads this.
static ASLEEP_UNTIL: AtomicU64 = AtomicU64::new(AWAKE);

global! { fn new_lists() -> Stack<WaitList> = Stack::new(); }

struct TaskWatch {
    watch: Watch,
    /// For when the thread that took the first is stopped before delivering it.
    second_wakeup: Signal,
    is_noticed: AtomicBool,
}

impl Weight for TaskWatch {
    fn weight(&self) -> usize {
        1 + self.watch.sources.len() / 4
    }
}

/// A task that the timer watches. The timer does not stop until it has left.
pub(super) struct Enrolled(Member<TaskWatch>);

pub(super) fn enrol(watch: Watch, second_wakeup: Wakeup) -> Enrolled {
    let deadline = watch.deadline;
    let member = TASKS.push(TaskWatch {
        watch,
        second_wakeup: Signal::new(second_wakeup),
        is_noticed: AtomicBool::new(false),
    });
    look_by(deadline);
    Enrolled(member)
}

impl Enrolled {
    pub(super) fn watch(&self) -> &Watch {
        &self.0.watch
    }

    pub(super) fn drop_waker(&self) {
        self.0.second_wakeup.cancel();
    }

    /// Both of its wakers have gone.
    pub(super) fn leave(self, memory: &Memory) {
        TASKS.remove(self.0, memory);
    }
}

/// The timer does not stop while one of these exists.
pub(super) struct Attendance(());

impl Drop for Attendance {
    fn drop(&mut self) {
        ATTENDANCE.fetch_sub(1, SeqCst);
    }
}

pub(super) fn attend() -> Attendance {
    ATTENDANCE.fetch_add(1, SeqCst);
    look_by(Duration::MAX);
    Attendance(())
}

/// Has the timer look for work by `deadline`, if there can be a timer.
fn look_by(deadline: Duration) {
    let asleep_until = ASLEEP_UNTIL.load(SeqCst);
    if asleep_until == AWAKE || Duration::from_micros(asleep_until) > deadline {
        THREAD.request(run);
    }
}

/// If so, it finds every task that has enrolled, and stays for them.
pub(super) fn has_started() -> bool {
    THREAD.has_started()
}

pub(super) fn is_running() -> bool {
    THREAD.is_running()
}

/// Returns false if the timer has just stopped. The list must not be timed already.
pub(super) fn time_turns_of(list: &Arc<WaitList>) -> bool {
    if !cfg!(hytm_loom) {
        // SAFETY: the stack owns a count. The list is on it once at most, since only the timer
        // ends its timing, having taken it off.
        unsafe { new_lists().push(Arc::into_raw(Arc::clone(list)).cast_mut()) };
    }
    THREAD.notify()
}

pub(crate) fn recover_from_fork() {
    THREAD.forget();
    ASLEEP_UNTIL.store(AWAKE, SeqCst);
}

struct TimedList {
    list: Arc<WaitList>,
    progress: usize,
    idle_periods: u32,
    next_period: Duration,
}

/// What was amiss with a task at the last look.
#[derive(PartialEq, Eq)]
enum Amiss {
    Changed(Suspicion),
    NotPolled,
}

struct Timer {
    participant: Participant,
    wakeups: Wakeups,
    /// By deadline, and then by address.
    deadlines: BTreeMap<(Duration, usize), Arc<Signal>>,
    /// `deadlines` is cleared of finished sleeps when it grows past this.
    deadline_room: usize,
    lists: Vec<TimedList>,
    /// By the address of a signal, which the entry keeps from being reused.
    suspects: BTreeMap<usize, (Amiss, Arc<Signal>)>,
    nap: Duration,
    next_look: Duration,
}

fn run() {
    let mut timer = Timer {
        participant: Participant::new(),
        wakeups: Wakeups::none(),
        deadlines: BTreeMap::new(),
        deadline_room: 0,
        lists: Vec::new(),
        suspects: BTreeMap::new(),
        nap: FIRST_LOOK,
        next_look: sync::uptime() + FIRST_LOOK,
    };
    let mut busy_at = sync::uptime();
    loop {
        ASLEEP_UNTIL.store(AWAKE, SeqCst);
        THREAD.begin_round();
        let now = sync::uptime();
        let next = (timer.wake_expired(now))
            .min(timer.write_off_stalled(now))
            .min(timer.look_at_tasks(now))
            .min(now + Background::LINGER);
        timer.wakeups.deliver();
        if ATTENDANCE.load(SeqCst) > 0 || !TASKS.is_empty() || !timer.lists.is_empty() {
            busy_at = now;
        } else if now >= busy_at + Background::LINGER && THREAD.try_stop() {
            return;
        }
        ASLEEP_UNTIL.store(next.as_micros() as u64, SeqCst);
        THREAD.pause(next.saturating_sub(sync::uptime()));
    }
}

/// Each duty returns when it is next due.
impl Timer {
    fn wake_expired(&mut self, now: Duration) -> Duration {
        TASKS.walk(&self.participant, |task| {
            let is_new = !task.is_noticed.swap(true, Relaxed);
            let Watch {
                signal, deadline, ..
            } = &task.watch;
            if is_new && *deadline != Duration::MAX && signal.is_waiting() {
                (self.deadlines).insert((*deadline, address(signal)), Arc::clone(signal));
            }
            is_new
        });
        if self.deadlines.len() > self.deadline_room {
            self.forget_finished_deadlines();
        }
        while let Some(first) = self.deadlines.first_entry() {
            if first.key().0 > now && first.get().is_waiting() {
                return first.key().0;
            }
            first.remove().fire(None, &mut self.wakeups);
        }
        Duration::MAX
    }

    fn forget_finished_deadlines(&mut self) {
        self.deadlines.retain(|_, signal| signal.is_waiting());
        self.deadline_room = 2 * self.deadlines.len() + 16;
    }

    fn write_off_stalled(&mut self, now: Duration) -> Duration {
        for list in new_lists().take_all() {
            // SAFETY: `time_turns_of` gave the stack this count.
            let list = unsafe { Arc::from_raw(list) };
            self.lists.push(TimedList {
                progress: list.progress(),
                list,
                idle_periods: 0,
                next_period: now + TURN_TIME,
            });
        }
        self.lists.retain_mut(|timed| {
            if now < timed.next_period {
                return true;
            }
            timed.next_period = now + TURN_TIME;
            let before = std::mem::replace(&mut timed.progress, timed.list.progress());
            let is_idle =
                before == timed.progress && timed.list.write_off(&mut self.wakeups) == Some(false);
            timed.idle_periods = if is_idle { timed.idle_periods + 1 } else { 0 };
            timed.idle_periods < IDLE_PERIODS || !timed.list.end_timing(&mut self.wakeups)
        });
        self.lists.shrink_to(2 * self.lists.len() + 4);
        // Many lists share a wake-up.
        let next = self.lists.iter().map(|timed| timed.next_period).min();
        next.map_or(Duration::MAX, |next| next.max(now + TURN_TIME / 2))
    }

    fn look_at_tasks(&mut self, now: Duration) -> Duration {
        if now < self.next_look {
            return self.next_look;
        }
        let earlier = std::mem::take(&mut self.suspects);
        TASKS.walk(&self.participant, |task| {
            let (watch, key) = (&task.watch, address(&task.watch.signal));
            let amiss = match (task.second_wakeup.is_waiting(), watch.signal.is_waiting()) {
                (false, _) => None,
                (true, false) => Some(Amiss::NotPolled),
                (true, true) => watch.look().map(Amiss::Changed),
            };
            match (amiss, earlier.get(&key)) {
                (None, _) => {}
                (Some(amiss), Some((before, _))) if amiss == *before => match amiss {
                    Amiss::Changed(suspicion) => watch.rescue(suspicion, &mut self.wakeups),
                    Amiss::NotPolled => _ = task.second_wakeup.fire(None, &mut self.wakeups),
                },
                (Some(amiss), _) => {
                    _ = self
                        .suspects
                        .insert(key, (amiss, Arc::clone(&watch.signal)))
                }
            }
            // After a `fork`, this timer may never have seen the deadline.
            if watch.deadline <= now {
                watch.signal.fire(None, &mut self.wakeups);
            }
            true
        });
        self.forget_finished_deadlines();
        self.nap = RAREST_LOOK.min(self.nap * 2);
        let pause = if self.suspects.is_empty() {
            self.nap
        } else {
            FIRST_LOOK
        };
        self.next_look = now + pause;
        self.next_look
    }
}

fn address(signal: &Arc<Signal>) -> usize {
    Arc::as_ptr(signal).addr()
}
