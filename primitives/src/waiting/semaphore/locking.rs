use super::{Semaphore, one_more};
use crate::sync::{Condvar, Mutex, lock_unpoisoned, wait_unpoisoned};

/// A counting semaphore whose count sits behind a lock.
///
/// - **Progress:** blocking.
/// - **Fairness:** none; a newcomer can take the permit that a sleeper was woken for.
/// - **Needs:** a lock and a condition variable.
#[derive(Debug)]
pub struct LockingSemaphore {
    counts: Mutex<Counts>,
    released: Condvar,
}

#[derive(Debug)]
struct Counts {
    permits: u32,
    /// Spares `release` a system call when there are none.
    sleepers: usize,
}

impl Counts {
    fn claim(&mut self) -> bool {
        self.permits
            .checked_sub(1)
            .map(|left| self.permits = left)
            .is_some()
    }
}

impl Semaphore for LockingSemaphore {
    fn new(permits: u32) -> Self {
        Self {
            counts: Mutex::new(Counts {
                permits,
                sleepers: 0,
            }),
            released: Condvar::new(),
        }
    }

    fn acquire(&self) {
        let mut counts = lock_unpoisoned(&self.counts);
        while !counts.claim() {
            counts.sleepers += 1;
            counts = wait_unpoisoned(&self.released, counts);
            counts.sleepers -= 1;
        }
    }

    fn try_acquire(&self) -> bool {
        lock_unpoisoned(&self.counts).claim()
    }

    fn release(&self) {
        let mut counts = lock_unpoisoned(&self.counts);
        counts.permits = one_more(counts.permits);
        if counts.sleepers > 0 {
            drop(counts);
            self.released.notify_one();
        }
    }

    fn available(&self) -> u32 {
        lock_unpoisoned(&self.counts).permits
    }
}
