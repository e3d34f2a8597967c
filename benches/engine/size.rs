//! How the cost of one transaction grows with the variables that it touches.

use criterion::{BenchmarkId, Criterion, SamplingMode};
use hytm::{StmResult, TVar, Transaction, atomically};

type Access = fn(&mut Transaction<'_>, &[TVar<u64>]) -> StmResult<()>;

const ACCESSES: [(&str, Access); 2] = [
    ("reads", |tx, vars| {
        vars.iter().try_for_each(|var| var.read(tx).map(drop))
    }),
    ("updates", |tx, vars| {
        vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1))
    }),
];

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("size");
    group.sampling_mode(SamplingMode::Flat);
    let vars: Vec<TVar<u64>> = (0..1_000_000).map(TVar::new).collect();
    for (name, access) in ACCESSES {
        for size in [100, 1000, 10_000, 100_000, 1_000_000] {
            group.bench_function(BenchmarkId::new(name, size), |bencher| {
                bencher.iter(|| atomically(|tx| access(tx, &vars[..size])));
            });
        }
    }
}
