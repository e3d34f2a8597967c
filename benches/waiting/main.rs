//! What waiting costs, beside tokio's and crossbeam's channels and a condition variable.
//!
//! `cargo bench --bench waiting -- waiting/ROWS` runs the rows whose names contain `ROWS`.
//!
//! | rows | one signal is |
//! | --- | --- |
//! | `one_of` | an item for one of many waiters, sent when the last has been received |
//! | `all_of` | a write that every waiter sees, made when all have seen the last |
//! | `ping_pong` | an item there and another back |

mod measure;
mod tasks;
mod threads;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hytm_workbench::rounds::requested;

use measure::{ROUNDS, Row};

/// How many wait, and how many of them each signal lets through.
#[derive(Clone, Copy)]
struct Crowd {
    waiters: u64,
    woken: u64,
}

/// Counts the waiters that got through.
#[derive(Default)]
struct Receipts(AtomicU64);

impl Receipts {
    /// Adds one, and says whether it is the last that the current signal is due.
    fn completes(&self, crowd: Crowd) -> bool {
        (self.0.fetch_add(1, Relaxed) + 1) % crowd.woken == 0
    }
}

fn main() {
    let Some(filter) = requested("waiting") else {
        return;
    };
    println!("Microseconds per signal (and ours over theirs), median of {ROUNDS} rounds.");
    println!("{:64}{:>18}{:>18}", "", "elapsed", "CPU");
    let rows = tasks::rows().into_iter().chain(threads::rows());
    rows.filter(|row| row.name.contains(&filter))
        .for_each(Row::report);
}
