//! The engine beside the other Rust STMs, GCC's libitm and one mutex.
//!
//! `cargo bench --bench engine -- FILTER` runs a part. The groups are the workloads, `size`, and
//! `ratios`, a table for which the contestants take turns so that noise hits them alike. Times are
//! wall-clock time over the transactions of all threads.

mod contestants;
mod libitm;
mod ratios;
mod size;
mod workload;

use std::env;
use std::time::Duration;

use criterion::{Criterion, SamplingMode};

use workload::ROWS;

fn main() {
    let contestants = contestants::all();
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(700))
        .sample_size(10)
        .nresamples(10_000)
        .configure_from_args();
    for row in ROWS {
        let mut group = criterion.benchmark_group(row.to_string());
        group.sampling_mode(SamplingMode::Flat);
        for contestant in &contestants {
            group.bench_function(contestant.name, |bencher| {
                bencher.iter_custom(|count| contestant.time(row, count));
            });
        }
    }
    size::bench(&mut criterion);
    criterion.final_summary();

    let filters: Vec<String> = env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    match filters.as_slice() {
        [] => ratios::report(&contestants, ""),
        [filter] => filter.strip_prefix("ratios").map_or((), |rows| {
            ratios::report(&contestants, rows.trim_start_matches('/'))
        }),
        _ => {}
    }
}
