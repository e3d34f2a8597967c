//! The workloads. Each checks what its transactions leave behind.

use std::hint::black_box;
use std::time::Duration;

use fastrand::Rng;
use hytm::collections::{THashMap, TOrdMap, TPriorityQueue, TQueue};
use hytm::{Stats, TVar, atomically, read_only, stats};
use hytm_workbench::timing::{share, time};

/// Runs so many transactions in all on so many threads. Gives their time, and how they committed.
pub type Workload = fn(threads: u64, count: u64) -> (Duration, Stats);

pub const ROWS: [(&str, Workload); 13] = [
    ("1_update", updates::<1>),
    ("2_updates", updates::<2>),
    ("8_updates", updates::<8>),
    ("32_updates", updates::<32>),
    ("128_updates", updates::<128>),
    ("disjoint_transfers", disjoint_transfers),
    ("points", points),
    ("strings", strings),
    ("sum_of_64", sum),
    ("hash_map", hash_map),
    ("ordered_map", ordered_map),
    ("queue", queue),
    ("priority_queue", priority_queue),
];

const VARIABLES: usize = 4096;
const KEYS: u64 = 1024;

fn variables<T: Send + Sync + 'static>(value: impl Fn(usize) -> T) -> Vec<TVar<T>> {
    (0..VARIABLES).map(|at| TVar::new(value(at))).collect()
}

fn total(vars: &[TVar<i64>]) -> i64 {
    vars.iter().map(TVar::read_atomic).sum()
}

/// Calls `transaction` with the thread's number and fresh random bits.
fn run(threads: u64, count: u64, transaction: impl Fn(usize, u64) + Sync) -> (Duration, Stats) {
    let before = stats();
    let elapsed = time(threads, |thread| {
        let mut random = Rng::with_seed(thread);
        for _ in 0..share(count, threads, thread) {
            transaction(thread as usize, random.u64(..));
        }
    });
    (elapsed, stats().since(&before))
}

/// Endless distinct indices below `VARIABLES`: an odd stride visits them all.
fn indices(bits: u64) -> impl Iterator<Item = usize> {
    let (first, stride) = (bits as u16 as usize, (bits >> 16) as u16 as usize | 1);
    (0..).map(move |step| (first + step * stride) % VARIABLES)
}

fn pair(bits: u64, below: usize) -> [usize; 2] {
    [bits as usize % below, (bits >> 32) as usize % below]
}

fn updates<const N: usize>(threads: u64, count: u64) -> (Duration, Stats) {
    let vars = variables(|_| 0);
    let outcome = run(threads, count, |_, bits| {
        atomically(|tx| {
            indices(bits)
                .take(N)
                .try_for_each(|at| vars[at].modify(tx, |n| n + 1))
        });
    });
    assert_eq!(total(&vars) as u64, count * N as u64);
    outcome
}

fn disjoint_transfers(threads: u64, count: u64) -> (Duration, Stats) {
    let vars = variables(|_| 0);
    let outcome = run(threads, count, |thread, bits| {
        let [from, to] = pair(bits, VARIABLES / 2).map(|at| &vars[thread * VARIABLES / 2 + at]);
        atomically(|tx| {
            from.modify(tx, |n| n - 1)?;
            to.modify(tx, |n| n + 1)
        });
    });
    assert_eq!(total(&vars), 0);
    outcome
}

fn points(threads: u64, count: u64) -> (Duration, Stats) {
    let vars = variables(|_| [0.0f64; 3]);
    let outcome = run(threads, count, |_, bits| {
        let [a, b] = pair(bits, VARIABLES).map(|at| &vars[at]);
        atomically(|tx| {
            a.modify(tx, |point| point.map(|x| x + 1.0))?;
            b.modify(tx, |point| point.map(|x| x + 1.0))
        });
    });
    let moved: f64 = vars.iter().map(|var| var.read_atomic()[2]).sum();
    assert_eq!(moved, 2.0 * count as f64);
    outcome
}

fn strings(threads: u64, count: u64) -> (Duration, Stats) {
    let text = |at| format!("the string in place {at:04}");
    let vars = variables(text);
    let outcome = run(threads, count, |_, bits| {
        let [a, b] = pair(bits, VARIABLES).map(|at| &vars[at]);
        atomically(|tx| {
            let was_a = a.read(tx)?;
            let was_b = b.replace(tx, was_a)?;
            a.write(tx, was_b)
        });
    });
    let mut texts: Vec<_> = vars.iter().map(TVar::read_atomic).collect();
    texts.sort();
    assert!(texts.into_iter().eq((0..VARIABLES).map(text)));
    outcome
}

fn sum(threads: u64, count: u64) -> (Duration, Stats) {
    let vars = variables(|_| 1i64);
    run(threads, count, |_, _| {
        let summed = &black_box(&vars)[..64];
        let sum = atomically(|tx| {
            summed
                .iter()
                .try_fold(0, |sum, var| Ok(sum + var.read(tx)?))
        });
        assert_eq!(sum, 64);
    })
}

/// Half look-ups, and a quarter each insertions and removals.
macro_rules! map_workload {
    ($name:ident, $map:ident) => {
        fn $name(threads: u64, count: u64) -> (Duration, Stats) {
            let map = $map::new();
            for key in (0..KEYS).step_by(2) {
                atomically(|tx| map.insert(tx, key, !key));
            }
            run(threads, count, |_, bits| {
                let key = bits % KEYS;
                let found = match bits >> 62 {
                    0 => atomically(|tx| map.insert(tx, key, !key)),
                    1 => atomically(|tx| map.remove(tx, &key)),
                    _ => atomically(|tx| map.get(tx, &key)),
                };
                assert!(found.is_none_or(|value| value == !key));
            })
        }
    };
}
map_workload!(hash_map, THashMap);
map_workload!(ordered_map, TOrdMap);

/// Each transaction puts one item in and takes one out.
macro_rules! queue_workload {
    ($name:ident, $new:expr) => {
        fn $name(threads: u64, count: u64) -> (Duration, Stats) {
            let queue = $new;
            for item in 0..64 {
                atomically(|tx| queue.push(tx, item));
            }
            let outcome = run(threads, count, |_, bits| {
                atomically(|tx| {
                    queue.push(tx, bits)?;
                    queue.pop(tx)
                });
            });
            assert_eq!(read_only(|tx| queue.len(tx)), 64);
            outcome
        }
    };
}
queue_workload!(queue, TQueue::unbounded());
queue_workload!(priority_queue, TPriorityQueue::new());
