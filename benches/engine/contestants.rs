//! The same bank in each library.

use std::pin::pin;
use std::sync::Mutex;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use crate::libitm;
use crate::workload::{ACCOUNTS, Bank, Row, TEXTS, run};

/// The crates that the headline ratios are taken against.
pub const RUST_PEERS: [&str; 3] = ["stm", "fast-stm", "async-stm"];

pub struct Contestant {
    pub name: &'static str,
    timer: Box<dyn Fn(Row, u64) -> Duration>,
}

impl Contestant {
    fn new(name: &'static str, timer: impl Fn(Row, u64) -> Duration + 'static) -> Self {
        Self {
            name,
            timer: Box::new(timer),
        }
    }

    pub fn time(&self, row: Row, transactions: u64) -> Duration {
        (self.timer)(row, transactions)
    }
}

pub fn all() -> Vec<Contestant> {
    let mut all = vec![
        Contestant::new("hytm", run::<Hytm>),
        Contestant::new("engine", run::<Engine>),
        Contestant::new("stm", run::<Stm>),
        Contestant::new("fast-stm", run::<FastStm>),
        Contestant::new("async-stm", run::<AsyncStm>),
        Contestant::new("mutex", run::<Locked>),
    ];
    match libitm::Program::build() {
        Ok(program) => all.push(Contestant::new("libitm", move |row, count| {
            program.time(row, count)
        })),
        Err(reason) => eprintln!("skipping libitm: {reason}"),
    }
    all
}

/// These libraries share one API, so they run the very same source.
macro_rules! bank {
    ($name:ident, $library:ident, $read_only:expr) => {
        struct $name {
            accounts: Vec<$library::TVar<i64>>,
            texts: [$library::TVar<String>; 2],
        }

        impl Bank for $name {
            fn new() -> Self {
                Self {
                    accounts: (0..ACCOUNTS).map(|_| $library::TVar::new(1)).collect(),
                    texts: TEXTS.map(|text| $library::TVar::new(text.to_owned())),
                }
            }

            fn increment(&self, account: usize) {
                $library::atomically(|tx| self.accounts[account].modify(tx, |n| n + 1));
            }

            fn transfer(&self, from: usize, to: usize) {
                $library::atomically(|tx| {
                    self.accounts[from].modify(tx, |n| n - 1)?;
                    self.accounts[to].modify(tx, |n| n + 1)
                });
            }

            fn swap_texts(&self) {
                let [left, right] = &self.texts;
                $library::atomically(|tx| {
                    let (was_left, was_right) = (left.read(tx)?, right.read(tx)?);
                    left.write(tx, was_right)?;
                    right.write(tx, was_left)
                });
            }

            fn first_text(&self) -> String {
                self.texts[0].read_atomic()
            }

            fn sum(&self, accounts: usize) -> i64 {
                $library::atomically(|tx| add_up!(tx, &self.accounts[..accounts]))
            }

            fn read_only_sum(&self, accounts: usize) -> i64 {
                $read_only(|tx| add_up!(tx, &self.accounts[..accounts]))
            }
        }
    };
}

macro_rules! add_up {
    ($tx:ident, $accounts:expr) => {{
        let mut sum = 0;
        for account in $accounts {
            sum += account.read($tx)?;
        }
        Ok(sum)
    }};
}

fn engine_read_only<R>(f: impl FnMut(&mut hytm::ReadTransaction<'_>) -> hytm::StmResult<R>) -> R {
    hytm_stm::dispatch::read_only(hytm_stm::dispatch::Software, f)
}

bank!(Hytm, hytm, hytm::read_only);
// Without the dispatcher and the count of commits, to show what those cost.
bank!(Engine, hytm_stm, engine_read_only);
bank!(Stm, stm, stm::atomically);
bank!(FastStm, fast_stm, fast_stm::atomically);

struct AsyncStm {
    accounts: Vec<async_stm::TVar<i64>>,
    texts: [async_stm::TVar<String>; 2],
}

/// Nothing here retries, so no executor is needed, and `async-stm` pays for none.
fn run_async<R>(transaction: impl Fn() -> async_stm::Stm<R>) -> R {
    let mut future = pin!(async_stm::atomically(transaction));
    loop {
        if let Poll::Ready(result) = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            return result;
        }
    }
}

impl Bank for AsyncStm {
    fn new() -> Self {
        Self {
            accounts: (0..ACCOUNTS).map(|_| async_stm::TVar::new(1)).collect(),
            texts: TEXTS.map(|text| async_stm::TVar::new(text.to_owned())),
        }
    }

    fn increment(&self, account: usize) {
        run_async(|| self.accounts[account].update(|n| n + 1));
    }

    fn transfer(&self, from: usize, to: usize) {
        run_async(|| {
            self.accounts[from].update(|n| n - 1)?;
            self.accounts[to].update(|n| n + 1)
        });
    }

    fn swap_texts(&self) {
        let [left, right] = &self.texts;
        run_async(|| {
            let (was_left, was_right) = (left.read_clone()?, right.read_clone()?);
            left.write(was_right)?;
            right.write(was_left)
        });
    }

    fn first_text(&self) -> String {
        run_async(|| self.texts[0].read_clone())
    }

    fn sum(&self, accounts: usize) -> i64 {
        run_async(|| {
            self.accounts[..accounts]
                .iter()
                .map(async_stm::TVar::read_clone)
                .sum()
        })
    }
}

struct Locked(Mutex<(Vec<i64>, [String; 2])>);

impl Bank for Locked {
    fn new() -> Self {
        Self(Mutex::new((vec![1; ACCOUNTS], TEXTS.map(str::to_owned))))
    }

    fn increment(&self, account: usize) {
        self.0.lock().unwrap().0[account] += 1;
    }

    fn transfer(&self, from: usize, to: usize) {
        let accounts = &mut self.0.lock().unwrap().0;
        accounts[from] -= 1;
        accounts[to] += 1;
    }

    fn swap_texts(&self) {
        self.0.lock().unwrap().1.swap(0, 1);
    }

    fn first_text(&self) -> String {
        self.0.lock().unwrap().1[0].clone()
    }

    fn sum(&self, accounts: usize) -> i64 {
        self.0.lock().unwrap().0[..accounts].iter().sum()
    }
}
