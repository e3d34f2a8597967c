//! What every contestant is asked to do.

use std::fmt;
use std::hint::black_box;
use std::time::Duration;

use hytm_workbench::timing::{share, time};

pub const ACCOUNTS: usize = 1024;
pub const SUMMED: usize = 64;
pub const TEXTS: [&str; 2] = ["the first of two strings", "and this is the second one"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Workload {
    /// Increments one variable.
    Counter,
    /// Moves one unit between two random accounts.
    Transfer,
    /// The same, with each thread in its own half of the accounts.
    Disjoint,
    /// Swaps two `String`s.
    Strings,
    /// Adds up 64 variables.
    Sum,
    /// The same, declared read-only where the contestant can say so.
    ReadOnlySum,
}

impl Workload {
    pub fn name(self) -> &'static str {
        match self {
            Self::Counter => "counter",
            Self::Transfer => "transfer",
            Self::Disjoint => "disjoint",
            Self::Strings => "strings",
            Self::Sum => "sum",
            Self::ReadOnlySum => "read_only_sum",
        }
    }
}

/// A workload and a number of threads.
#[derive(Clone, Copy)]
pub struct Row(pub Workload, pub u64);

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}_{}", self.0.name(), self.1))
    }
}

pub const ROWS: [Row; 10] = [
    Row(Workload::Counter, 1),
    Row(Workload::Counter, 2),
    Row(Workload::Transfer, 1),
    Row(Workload::Transfer, 2),
    Row(Workload::Transfer, 8),
    Row(Workload::Disjoint, 1),
    Row(Workload::Disjoint, 2),
    Row(Workload::Strings, 1),
    Row(Workload::Sum, 1),
    Row(Workload::ReadOnlySum, 1),
];

/// 1,024 accounts that start at one, and the two texts. Each method is one transaction.
pub trait Bank: Sync {
    fn new() -> Self;
    fn increment(&self, account: usize);
    fn transfer(&self, from: usize, to: usize);
    fn swap_texts(&self);
    fn first_text(&self) -> String;
    fn sum(&self, accounts: usize) -> i64;

    fn read_only_sum(&self, accounts: usize) -> i64 {
        self.sum(accounts)
    }
}

/// Times `count` transactions on a new bank, and checks what they leave.
pub fn run<B: Bank>(Row(workload, threads): Row, count: u64) -> Duration {
    let bank = B::new();
    let elapsed = time(threads, |thread| {
        let rounds = 0..share(count, threads, thread);
        let mut state = thread + 1;
        // The generator of `libitm.c`.
        let mut transfer_among = |first: usize, accounts: usize| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            let pick = |shift: u32| first + (state >> shift) as usize % accounts;
            bank.transfer(pick(54), pick(40));
        };
        let check_sum = |sum: i64| assert_eq!(sum, SUMMED as i64);
        match workload {
            Workload::Counter => rounds.for_each(|_| bank.increment(0)),
            Workload::Transfer => rounds.for_each(|_| transfer_among(0, ACCOUNTS)),
            Workload::Disjoint => {
                rounds.for_each(|_| transfer_among(thread as usize * ACCOUNTS / 2, ACCOUNTS / 2))
            }
            Workload::Strings => rounds.for_each(|_| bank.swap_texts()),
            Workload::Sum => rounds.for_each(|_| check_sum(black_box(&bank).sum(SUMMED))),
            Workload::ReadOnlySum => {
                rounds.for_each(|_| check_sum(black_box(&bank).read_only_sum(SUMMED)))
            }
        }
    });
    let count_if = |wanted: Workload| {
        if workload == wanted {
            count as usize
        } else {
            0
        }
    };
    assert_eq!(
        bank.sum(ACCOUNTS) as usize,
        ACCOUNTS + count_if(Workload::Counter)
    );
    assert_eq!(bank.first_text(), TEXTS[count_if(Workload::Strings) % 2]);
    elapsed
}
