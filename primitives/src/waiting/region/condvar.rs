use super::CriticalRegion;
use crate::nonblocking::opaque_debug;
use crate::sync::{Condvar, Mutex, lock_unpoisoned, wait_unpoisoned};

/// The classic conditional critical region.
///
/// - **Progress:** blocking.
/// - **Fairness:** none; every change wakes every sleeper and they race.
/// - **Needs:** a lock and a condition variable.
pub struct CondvarRegion<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
}

struct State<T> {
    value: T,
    sleepers: usize,
}

impl<T: Send> CriticalRegion<T> for CondvarRegion<T> {
    fn new(value: T) -> Self {
        Self {
            state: Mutex::new(State { value, sleepers: 0 }),
            changed: Condvar::new(),
        }
    }

    fn when<R>(&self, mut ready: impl FnMut(&T) -> bool, mut body: impl FnMut(&mut T) -> R) -> R {
        let mut state = lock_unpoisoned(&self.state);
        while !ready(&state.value) {
            state.sleepers += 1;
            state = wait_unpoisoned(&self.changed, state);
            state.sleepers -= 1;
        }
        // Waking first covers a body that panics halfway. Nobody can look until the lock is free.
        if state.sleepers > 0 {
            self.changed.notify_all();
        }
        body(&mut state.value)
    }
}

opaque_debug!(CondvarRegion<T>);
