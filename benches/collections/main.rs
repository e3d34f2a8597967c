//! The collections beside the concurrent crates and the locks that they would replace.
//!
//! `cargo bench --bench collections -- FILTER` runs a part. The groups are `hash_map`, `ord_map`,
//! `queue`, `move` and `memory`. Times are wall-clock time over the operations of all threads.

mod maps;
mod memory;
mod mixes;
mod moves;
mod queues;
mod threads;

use std::env;
use std::time::Duration;

use criterion::Criterion;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_millis(1200))
        .sample_size(10)
        .nresamples(10_000)
        .configure_from_args();
    mixes::bench(&mut criterion);
    queues::bench(&mut criterion);
    moves::bench(&mut criterion);
    criterion.final_summary();

    // Criterion has no use for a figure that does not vary, so this group filters itself.
    let arguments: Vec<_> = env::args().skip(1).filter(|it| it != "--bench").collect();
    if arguments.is_empty() || arguments.iter().any(|it| it == "memory") {
        memory::report();
    }
}
