use std::sync::{Arc, Mutex};

use loom::sync::atomic::{Ordering, fence};
use loom::thread::{self, Thread};

/// Runs `model` under every schedule with at most `preemptions` preemptions.
pub fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.expect_explicit_explore = true;
    builder.max_branches = 20_000;
    hytm_testkit::deadline(300, || builder.check(model));
}

/// Runs `work` on `threads` threads, of which the caller is number zero, and gives `shared` back.
///
/// Only the work is explored. A thread's first transaction or pin registers it, and its exit undoes
/// that; the orders of those steps would outnumber all others. So would the old values that the
/// engine's garbage collection can read, so one more thread stalls inside a transaction throughout,
/// which stops collection. The engine's own models cover both.
pub fn on_threads<S: Send + Sync + 'static, R: Send + 'static>(
    threads: usize,
    shared: S,
    work: fn(&S, usize) -> R,
) -> (S, Vec<R>) {
    // Not loom's `Arc`, whose counting would only add schedules.
    let shared = Arc::new(shared);
    let barriers = Arc::new([(); 3].map(|()| Barrier::new(threads + 1)));
    let run = |number| {
        let (shared, barriers) = (Arc::clone(&shared), Arc::clone(&barriers));
        move || {
            let [registered, start, finish] = &*barriers;
            drop(crossbeam_epoch::pin());
            hytm::atomically(|_| Ok(()));
            registered.wait(|| ());
            start.wait(loom::explore);
            let result = work(&shared, number);
            drop(shared);
            finish.wait(loom::stop_exploring);
            result
        }
    };
    let own_work = run(0);
    let others: Vec<_> = (1..threads)
        .map(|number| thread::spawn(run(number)))
        .collect();
    let stalled = thread::spawn(move || {
        let [registered, start, finish] = &*barriers;
        registered.wait(|| ());
        hytm::atomically(|_| {
            start.wait(loom::explore);
            finish.wait(loom::stop_exploring);
            Ok(())
        });
    });
    let mut results = vec![own_work()];
    results.extend(others.into_iter().map(|thread| thread.join().unwrap()));
    stalled.join().unwrap();
    (Arc::into_inner(shared).unwrap(), results)
}

/// Built on parking alone, which gives loom nothing to reorder.
struct Barrier {
    threads: usize,
    arrived: Mutex<Vec<Thread>>,
}

impl Barrier {
    fn new(threads: usize) -> Self {
        Self {
            threads,
            arrived: Mutex::default(),
        }
    }

    fn wait(&self, when_all_arrive: fn()) {
        let is_open = || self.arrived.lock().unwrap().len() == self.threads;
        // Shows what each thread did so far to the last one, whose unparking shows it to all.
        fence(Ordering::SeqCst);
        self.arrived.lock().unwrap().push(thread::current());
        if is_open() {
            when_all_arrive();
            self.arrived.lock().unwrap()[..self.threads - 1]
                .iter()
                .for_each(Thread::unpark);
        }
        while !is_open() {
            thread::park();
        }
    }
}

/// A plain number. Loom fails the model if two threads use it without synchronising.
#[derive(Default)]
pub struct Unguarded(loom::cell::Cell<u32>);

// SAFETY: loom runs one thread at a time, and reports what would be a race.
unsafe impl Sync for Unguarded {}

impl Unguarded {
    pub fn get(&self) -> u32 {
        self.0.get()
    }

    pub fn increment(&self) {
        self.0.set(self.get() + 1);
    }
}
