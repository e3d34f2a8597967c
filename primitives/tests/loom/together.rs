//! Runs threads against each other, and spends the search on nothing else.

use std::rc::Rc;

use loom::sync::{Condvar, Mutex};

/// How far a model is searched.
#[derive(Clone, Copy)]
pub struct Search {
    pub preemptions: usize,
    /// What each thread does before the search begins.
    pub warm_up: fn(),
}

pub const CLASSIC: Search = Search {
    preemptions: 3,
    warm_up: || (),
};

/// A transaction is dozens of steps, and a thread's first one hundreds. Those are for the engine's
/// own models to search.
pub const TRANSACTIONAL: Search = Search {
    preemptions: 1,
    warm_up: || hytm::atomically(|_| Ok(())),
};

impl Search {
    pub fn deeper(self) -> Self {
        Self {
            preemptions: self.preemptions + 1,
            ..self
        }
    }

    /// In every schedule: makes a shared value, calls `work` on it with each thread's number, and
    /// then hands it to `check` with the threads' results.
    pub fn run<S: 'static>(
        self,
        threads: usize,
        make: impl Fn() -> S + Send + Sync + 'static,
        work: impl Fn(&S, usize) -> u64 + Copy + Send + Sync + 'static,
        check: impl Fn(&S, &[u64]) + Send + Sync + 'static,
    ) {
        self.explore(Box::new(move || {
            let shared = Rc::new(make());
            let theirs = Rc::clone(&shared);
            let results = self.together(threads, Rc::new(move |me| work(&theirs, me)));
            check(&shared, &results);
        }));
    }

    fn explore(self, model: Box<dyn Fn() + Send + Sync>) {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(self.preemptions);
        builder.max_branches = 5_000;
        builder.expect_explicit_explore = true;
        hytm_testkit::deadline(300, || builder.check(model));
    }

    fn together(self, threads: usize, work: Rc<dyn Fn(usize) -> u64>) -> Vec<u64> {
        let gates = Rc::new([Gate::default(), Gate::default()]);
        let run = move |me| {
            (self.warm_up)();
            gates[0].pass(threads, loom::explore);
            let result = work(me);
            gates[1].pass(threads, loom::stop_exploring);
            result
        };
        let spawn = |me| {
            let run = run.clone();
            loom::thread::spawn(move || run(me))
        };
        let others = Vec::from_iter((1..threads).map(spawn));
        let mut results = vec![run(0)];
        results.extend(others.into_iter().map(|other| other.join().unwrap()));
        results
    }
}

/// A barrier, which loom lacks.
#[derive(Default)]
struct Gate {
    arrived: Mutex<usize>,
    opened: Condvar,
}

impl Gate {
    fn pass(&self, threads: usize, on_opening: fn()) {
        let mut arrived = self.arrived.lock().unwrap();
        *arrived += 1;
        if *arrived == threads {
            self.opened.notify_all();
            drop(arrived);
            return on_opening();
        }
        while *arrived < threads {
            arrived = self.opened.wait(arrived).unwrap();
        }
    }
}
