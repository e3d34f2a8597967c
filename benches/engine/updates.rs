//! Transactions of many updates, and of values that are not integers.

use std::hint::black_box;
use std::time::{Duration, Instant};

use hytm_workbench::rounds::{ROUNDS, Rounds};

const VARIABLES: usize = 4096;

trait Value: Clone + Send + Sync + 'static {
    const ZERO: Self;
    fn next(self) -> Self;
    fn count(self) -> u64;
}

impl Value for u64 {
    const ZERO: Self = 0;

    fn next(self) -> Self {
        self + 1
    }

    fn count(self) -> u64 {
        self
    }
}

#[derive(Clone, Copy)]
struct Id(u32);

impl Value for Id {
    const ZERO: Self = Self(0);

    fn next(self) -> Self {
        Self(self.0 + 1)
    }

    fn count(self) -> u64 {
        self.0.into()
    }
}

impl Value for Option<u32> {
    const ZERO: Self = None;

    fn next(self) -> Self {
        Some(self.unwrap_or(0) + 1)
    }

    fn count(self) -> u64 {
        self.unwrap_or(0).into()
    }
}

impl Value for [f64; 3] {
    const ZERO: Self = [0.0; 3];

    fn next(self) -> Self {
        self.map(|coordinate| coordinate + 1.0)
    }

    fn count(self) -> u64 {
        self[2] as u64
    }
}

/// Times `count` transactions that each update `updates` random variables, and checks the total.
macro_rules! timer {
    ($name:ident, $library:ident) => {
        fn $name<V: Value>(updates: usize, count: u64) -> Duration {
            let vars: Vec<_> = (0..VARIABLES)
                .map(|_| $library::TVar::new(V::ZERO))
                .collect();
            let (updates, mut state, started) = (black_box(updates), 1_u64, Instant::now());
            for _ in 0..count {
                state = $library::atomically(|tx| {
                    let mut state = state;
                    for _ in 0..updates {
                        state = state
                            .wrapping_mul(6_364_136_223_846_793_005)
                            .wrapping_add(1);
                        vars[(state >> 40) as usize % VARIABLES].modify(tx, V::next)?;
                    }
                    Ok(state)
                });
            }
            let elapsed = started.elapsed();
            let total: u64 = vars.iter().map(|var| var.read_atomic().count()).sum();
            assert_eq!(total, count * updates as u64);
            elapsed
        }
    };
}
timer!(time_hytm, hytm);
timer!(time_stm, stm);
timer!(time_fast_stm, fast_stm);

fn row<V: Value>(value: &str, updates: usize, filter: &str) {
    if !format!("{value}_{updates}").contains(filter) {
        return;
    }
    let timers = [
        time_hytm::<V>,
        time_stm::<V>,
        time_fast_stm::<V>,
        time_hytm::<u64>,
    ];
    let rounds = Rounds::measure(timers.len(), |at, count| timers[at](updates, count));
    let [ours, stm, fast_stm] = [0, 1, 2].map(|at| rounds.nanoseconds(at));
    println!(
        "| `{value}` | {updates} | {ours:.0} | {stm:.0} | {fast_stm:.0} | {:.1} | {:.2} |",
        rounds.ratio(1, 0).min(rounds.ratio(2, 0)),
        rounds.ratio(0, 3)
    );
}

/// Prints the rows whose names contain `filter`, as a Markdown table.
pub fn report(filter: &str) {
    println!("Nanoseconds per transaction on one thread, median of {ROUNDS} rounds.\n");
    println!("| value | updates | hytm | stm | fast-stm | best peer / hytm | hytm / its u64 |");
    println!("| --- |{}", " ---: |".repeat(6));
    for updates in [2, 8, 32, 128] {
        row::<u64>("u64", updates, filter);
    }
    row::<Id>("newtype", 2, filter);
    row::<Option<u32>>("Option<u32>", 2, filter);
    row::<[f64; 3]>("[f64; 3]", 2, filter);
}
