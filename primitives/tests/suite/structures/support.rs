use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering};
use std::thread;
use std::time::Duration;

/// More than the cores of a small machine, so that threads are preempted inside operations.
pub const THREADS: u32 = 4;

/// Runs `work` on `threads` threads at once, and returns the results in the order of their numbers.
pub fn on_threads<R: Send>(threads: u32, work: impl Fn(u32) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let work = &work;
        let running: Vec<_> = (0..threads)
            .map(|number| scope.spawn(move || work(number)))
            .collect();
        running
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

/// Polls `condition`. The test's deadline is the limit.
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_micros(200));
    }
}

/// Gives other threads time to fall asleep, or to go wrongly ahead. No test needs it to pass.
pub fn let_others_run() {
    thread::sleep(Duration::from_millis(10));
}

pub fn panic_message<R>(doomed: impl FnOnce() -> R) -> String {
    let payload = catch_unwind(AssertUnwindSafe(doomed))
        .err()
        .expect("there was no panic");
    payload.downcast::<String>().map_or_else(
        |other| other.downcast_ref::<&str>().unwrap().to_string(),
        |text| *text,
    )
}

/// Checks what each consumer took, given that producer `p` put `p * each..(p + 1) * each` in order.
pub fn assert_each_once_and_in_order(taken: &[Vec<u32>], producers: u32, each: u32) {
    for values in taken {
        for producer in 0..producers {
            assert!(
                values
                    .iter()
                    .filter(|&value| value / each == producer)
                    .is_sorted()
            );
        }
    }
    let mut all = taken.concat();
    all.sort_unstable();
    assert!(
        all.into_iter().eq(0..producers * each),
        "values were lost or repeated"
    );
}

/// Counts the values that it has made, and their clones, until they are dropped.
#[derive(Default)]
pub struct Census(Arc<AtomicIsize>);

pub struct Counted {
    pub number: u32,
    alive: Arc<AtomicIsize>,
}

impl Census {
    pub fn make(&self, number: u32) -> Counted {
        self.0.fetch_add(1, Ordering::Relaxed);
        Counted {
            number,
            alive: Arc::clone(&self.0),
        }
    }

    /// Collects garbage until every value is dropped. A leak misses the test's deadline.
    pub fn assert_all_dropped_once(self) {
        wait_until(|| {
            hytm::flush();
            (0..16).for_each(|_| crossbeam_epoch::pin().flush());
            self.0.load(Ordering::Relaxed) <= 0
        });
        assert_eq!(
            self.0.load(Ordering::Relaxed),
            0,
            "a value was dropped twice"
        );
    }
}

impl Clone for Counted {
    fn clone(&self) -> Self {
        Census(Arc::clone(&self.alive)).make(self.number)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, Ordering::Relaxed);
    }
}

/// A key with this number panics when it is compared with another.
pub const INCOMPARABLE: u32 = u32::MAX;

impl Ord for Counted {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        assert!(
            self.number.max(other.number) != INCOMPARABLE,
            "incomparable"
        );
        self.number.cmp(&other.number)
    }
}

impl PartialOrd for Counted {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Counted {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Eq for Counted {}

/// Runs `work` on a stack that recursion through [`LONG`] nodes would overflow.
pub fn on_small_stack(work: impl FnOnce() + Send + 'static) {
    thread::Builder::new()
        .stack_size(256 << 10)
        .spawn(work)
        .unwrap()
        .join()
        .unwrap();
}

pub const LONG: u32 = 20_000;
