//! Models whose threads are first brought, unexplored, to where a race begins. The whole search is
//! then spent on that race.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use loom::thread::{self, JoinHandle, Thread};

use super::*;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Phase {
    Setup,
    Race,
    Over,
}

pub(super) struct Scene {
    /// The threads share them, and each starts at zero.
    pub(super) vars: Vars,
    cue: Cue,
    threads: RefCell<Vec<JoinHandle<()>>>,
}

/// It is built on parking alone, which gives loom nothing to reorder.
#[derive(Clone)]
pub(super) struct Cue {
    phase: Rc<Cell<Phase>>,
    unfinished: Rc<Cell<usize>>,
    waiting: Rc<RefCell<Vec<Thread>>>,
    director: Thread,
}

impl Cue {
    /// Waits for the race to begin.
    pub(super) fn wait(&self) {
        self.wait_for(Phase::Race);
    }

    /// A dispatcher whose commit waits at `step` for the race to begin.
    pub(super) fn at(&self, step: Step) -> impl Dispatch {
        At(step, || self.wait())
    }

    fn wait_for(&self, phase: Phase) {
        while self.phase.get() < phase {
            self.waiting.borrow_mut().push(thread::current());
            thread::park();
        }
    }
}

impl Scene {
    /// Explores the schedules of `model`'s race that have up to `preemptions` forced switches.
    pub(super) fn check(
        detail: Detail,
        preemptions: usize,
        model: impl Fn(&Self) + Send + Sync + 'static,
    ) {
        search(detail, preemptions, move || {
            model(&Self {
                vars: vars(),
                cue: Cue {
                    phase: Rc::new(Cell::new(Phase::Setup)),
                    unfinished: Rc::default(),
                    waiting: Rc::default(),
                    director: thread::current(),
                },
                threads: RefCell::default(),
            });
        });
    }

    /// Starts a thread, and runs it until it waits for its cue or falls asleep. Earlier threads
    /// have better ranks, and their pins are looked at first.
    pub(super) fn set_up(&self, work: impl FnOnce(&[TVar<u32>; 3], &Cue) + 'static) {
        let (vars, cue) = (Arc::clone(&self.vars), self.cue.clone());
        cue.unfinished.set(cue.unfinished.get() + 1);
        self.threads.borrow_mut().push(thread::spawn(move || {
            register();
            work(&vars, &cue);
            assert!(cue.phase.get() == Phase::Race, "it did not wait");
            if cue.unfinished.replace(cue.unfinished.get() - 1) == 1 {
                cue.director.unpark();
            }
            cue.wait_for(Phase::Over);
        }));
        thread::yield_now();
    }

    /// Starts a thread that does all of its work in the race.
    pub(super) fn add(&self, work: impl FnOnce(&[TVar<u32>; 3]) + 'static) {
        self.set_up(|vars, cue| {
            cue.wait();
            work(vars);
        });
    }

    /// Runs the threads to their ends, and returns what the variables hold then.
    pub(super) fn race(&self) -> [u32; 3] {
        loom::explore();
        self.begin(Phase::Race);
        while self.cue.unfinished.get() > 0 {
            thread::park();
        }
        loom::skip_branch();
        self.begin(Phase::Over);
        join(self.threads.take());
        values(&self.vars)
    }

    fn begin(&self, phase: Phase) {
        self.cue.phase.set(phase);
        self.cue.waiting.take().iter().for_each(Thread::unpark);
    }
}
