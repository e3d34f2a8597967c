//! Helpers shared by the tests.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize};
use std::thread;
use std::time::Duration;

use hytm::{TVar, atomically};

pub fn guarded<R>(test: impl FnOnce() -> R) -> R {
    hytm_testkit::deadline(120, test)
}

pub fn set<T: Clone + Send + Sync + 'static>(var: &TVar<T>, value: T) {
    atomically(|tx| var.write(tx, value.clone()));
}

/// Runs `work` to its end on another thread, which is how a closure gets a rival mid-attempt.
pub fn elsewhere<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// Runs `work` while `threads` threads call `noise` with their index over and over.
pub fn amid<R>(threads: usize, noise: impl Fn(usize) + Sync, work: impl FnOnce() -> R) -> R {
    let (stop, started) = (AtomicBool::new(false), Count::default());
    thread::scope(|scope| {
        for index in 0..threads {
            let (stop, started, noise) = (&stop, &started, &noise);
            scope.spawn(move || {
                noise(index);
                started.bump();
                while !stop.load(SeqCst) {
                    noise(index);
                }
            });
        }
        started.wait_for(threads);
        let result = catch_unwind(AssertUnwindSafe(work));
        stop.store(true, SeqCst);
        result.unwrap_or_else(|payload| std::panic::resume_unwind(payload))
    })
}

pub fn panic_message<R>(work: impl FnOnce() -> R) -> String {
    let payload = catch_unwind(AssertUnwindSafe(work))
        .err()
        .expect("no panic");
    let literal = payload.downcast_ref::<&str>().map(ToString::to_string);
    literal.unwrap_or_else(|| payload.downcast_ref::<String>().unwrap().clone())
}

#[derive(Clone, Default)]
pub struct Count(Arc<AtomicUsize>);

impl Count {
    /// Returns the count before.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, SeqCst)
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    pub fn wait_for(&self, count: usize) {
        while self.get() < count {
            thread::sleep(Duration::from_micros(200));
        }
    }
}

/// Counts the live values that it has made, clones included.
#[derive(Clone, Default)]
pub struct Census(Arc<AtomicIsize>);

impl Census {
    pub fn make(&self, number: u64) -> Tracked {
        self.0.fetch_add(1, SeqCst);
        Tracked {
            number: Box::new(number),
            census: self.clone(),
        }
    }

    pub fn alive_after_flush(&self) -> isize {
        hytm::flush();
        self.0.load(SeqCst)
    }
}

/// Boxed, so that AddressSanitizer sees a use after its drop.
pub struct Tracked {
    pub number: Box<u64>,
    census: Census,
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        self.census.make(*self.number)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        assert!(self.census.0.fetch_sub(1, SeqCst) > 0, "dropped twice");
    }
}

pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
