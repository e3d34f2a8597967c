use super::Signal;
use crate::sync::{AtomicU32, Condvar, Mutex, Ordering, lock_unpoisoned, wait_unpoisoned};

const RAISED: u32 = 1;
const AWAITED: u32 = 2;

/// The classic one-shot signal. It takes its lock only if somebody has to sleep.
///
/// - **Progress:** blocking.
/// - **Fairness:** every waiter wakes.
/// - **Needs:** fetch-and-or, a lock and a condition variable.
#[derive(Debug, Default)]
pub struct CondvarSignal {
    /// Setting either flag releases to whoever sees it set.
    flags: AtomicU32,
    going_to_sleep: Mutex<()>,
    raised: Condvar,
}

impl Signal for CondvarSignal {
    fn raise(&self) {
        if self.flags.fetch_or(RAISED, Ordering::AcqRel) == AWAITED {
            // A waiter holds the lock from its look at the flags until it is asleep.
            drop(lock_unpoisoned(&self.going_to_sleep));
            self.raised.notify_all();
        }
    }

    fn is_raised(&self) -> bool {
        self.flags.load(Ordering::Acquire) & RAISED != 0
    }

    fn wait(&self) {
        if self.is_raised() {
            return;
        }
        let mut lock = lock_unpoisoned(&self.going_to_sleep);
        while self.flags.fetch_or(AWAITED, Ordering::AcqRel) & RAISED == 0 {
            lock = wait_unpoisoned(&self.raised, lock);
        }
    }
}
