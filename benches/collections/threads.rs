//! What the threaded groups share.

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode};
pub use hytm_workbench::timing::{share, time, time_random};

pub const THREADS: [u64; 3] = [1, 2, 8];

pub type Group<'a> = BenchmarkGroup<'a, WallTime>;

/// A group whose samples are all long, so that its threads overlap for most of each.
pub fn group<'a>(criterion: &'a mut Criterion, name: &str) -> Group<'a> {
    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat);
    group
}
