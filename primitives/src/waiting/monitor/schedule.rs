//! Who is in a monitor and who comes next, as sequential code that both forms share.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::waiting::Signal;

const MAX_CONDITIONS: usize = 1 << 16;

/// What a thread asks of the monitor. All but `Enter` come from the thread inside.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Enter,
    Leave,
    Wait(usize),
    SignalAndContinue(usize),
    SignalAndReturn(usize),
    SignalAndWait(usize),
    SignalAndUrgentWait(usize),
}

/// Each queued thread sleeps on a signal of its own, and is inside from the moment that is raised.
pub(super) struct Schedule<S> {
    occupied: bool,
    urgent: VecDeque<Arc<S>>,
    entry: VecDeque<Arc<S>>,
    conditions: Box<[VecDeque<Arc<S>>]>,
}

/// What the caller must do after a step.
pub(super) struct Handoff<S> {
    pub(super) raise: Option<Arc<S>>,
    pub(super) sleep_on: Option<Arc<S>>,
}

impl<S: Signal> Schedule<S> {
    pub(super) fn new(conditions: usize) -> Self {
        assert!(
            conditions <= MAX_CONDITIONS,
            "a monitor has at most {MAX_CONDITIONS} conditions, not {conditions}"
        );
        Self {
            occupied: false,
            urgent: VecDeque::new(),
            entry: VecDeque::new(),
            conditions: vec![VecDeque::new(); conditions].into(),
        }
    }

    pub(super) fn is_occupied(&self) -> bool {
        self.occupied
    }

    pub(super) fn entering(&self) -> usize {
        self.entry.len()
    }

    pub(super) fn waiting(&self, condition: usize) -> usize {
        self.conditions[self.checked(condition)].len()
    }

    pub(super) fn apply(&mut self, step: Step) -> Handoff<S> {
        let (raise, queue) = match step {
            Step::Enter if self.occupied => (None, Some(&mut self.entry)),
            Step::Enter => {
                self.occupied = true;
                (None, None)
            }
            Step::Leave => (self.next_in(), None),
            Step::Wait(condition) => {
                let condition = self.checked(condition);
                (self.next_in(), Some(&mut self.conditions[condition]))
            }
            Step::SignalAndContinue(condition) => {
                let waiter = self.longest_waiter(condition);
                self.entry.extend(waiter);
                (None, None)
            }
            Step::SignalAndReturn(condition) => (
                self.longest_waiter(condition).or_else(|| self.next_in()),
                None,
            ),
            Step::SignalAndWait(condition) => (self
                .longest_waiter(condition)
                .map(|waiter| (waiter, &mut self.entry)))
            .unzip(),
            Step::SignalAndUrgentWait(condition) => (self
                .longest_waiter(condition)
                .map(|waiter| (waiter, &mut self.urgent)))
            .unzip(),
        };
        let sleep_on = queue.map(|queue| {
            let turn = Arc::new(S::default());
            queue.push_back(Arc::clone(&turn));
            turn
        });
        Handoff { raise, sleep_on }
    }

    fn next_in(&mut self) -> Option<Arc<S>> {
        let next = self.urgent.pop_front().or_else(|| self.entry.pop_front());
        self.occupied = next.is_some();
        next
    }

    fn longest_waiter(&mut self, condition: usize) -> Option<Arc<S>> {
        self.conditions[self.checked(condition)].pop_front()
    }

    fn checked(&self, condition: usize) -> usize {
        let count = self.conditions.len();
        assert!(
            condition < count,
            "no condition {condition} in a monitor that has {count}"
        );
        condition
    }
}

impl<S> Clone for Schedule<S> {
    fn clone(&self) -> Self {
        Self {
            occupied: self.occupied,
            urgent: self.urgent.clone(),
            entry: self.entry.clone(),
            conditions: self.conditions.clone(),
        }
    }
}

/// The methods of `MonitorGuard`, for a guard that has a `step` method and a `left` flag.
macro_rules! guard_methods {
    () => {
        fn wait(&mut self, condition: usize) {
            self.step(Step::Wait(condition));
        }

        fn signal_and_continue(&mut self, condition: usize) {
            self.step(Step::SignalAndContinue(condition));
        }

        fn signal_and_return(mut self, condition: usize) {
            self.step(Step::SignalAndReturn(condition));
            self.left = true;
        }

        fn signal_and_wait(&mut self, condition: usize) {
            self.step(Step::SignalAndWait(condition));
        }

        fn signal_and_urgent_wait(&mut self, condition: usize) {
            self.step(Step::SignalAndUrgentWait(condition));
        }
    };
}

pub(super) use guard_methods;
