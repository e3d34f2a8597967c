//! The API as a program written for `stm` or `fast-stm` uses it. Run it with each set of features.

mod control;
mod detached;
mod mixing;
#[cfg(feature = "profiling")]
mod profiling;
mod results;
mod variables;
mod waiting;

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::thread;

use hytm_compat::{StmResult, TVar, Transaction, atomically};

/// Counts a run of a closure, and gives its number from 1.
fn count(runs: &Cell<u32>) -> u32 {
    runs.set(runs.get() + 1);
    runs.get()
}

fn panic_message<R>(f: impl FnOnce() -> R) -> String {
    let panic = panic::catch_unwind(AssertUnwindSafe(f)).err().unwrap();
    match panic.downcast::<String>() {
        Ok(message) => *message,
        Err(panic) => panic.downcast_ref::<&str>().unwrap().to_string(),
    }
}

/// Two variables that another thread raises between a transaction's reads of them, once.
struct Disturbed {
    vars: [TVar<u32>; 2],
    runs: Cell<u32>,
}

impl Disturbed {
    fn new() -> Self {
        Self {
            vars: [0, 0].map(TVar::new),
            runs: Cell::new(0),
        }
    }

    fn read(&self, tx: &mut Transaction) -> StmResult<(u32, u32)> {
        let [left, right] = &self.vars;
        let first = left.read(tx)?;
        if count(&self.runs) == 1 {
            let raise = || atomically(|tx| left.write(tx, 1).and(right.write(tx, 1)));
            thread::scope(|scope| scope.spawn(raise).join().unwrap());
        }
        Ok((first, right.read(tx)?))
    }
}
