//! Look-ups mixed with updates, on uniformly random keys.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashMap};
use std::hint::black_box;
use std::sync::{Mutex, RwLock};

use criterion::Criterion;
use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;
use hytm::collections::{THashMap, TOrdMap};

use crate::maps::Map;
use crate::threads::{Group, THREADS, group, time_random};

#[derive(Clone, Copy)]
enum Updates {
    /// Insertions and removals in equal parts, over twice as many keys as are present.
    Churn,
    /// New values for keys that are present. Every look-up finds its key.
    Replace,
}

pub fn bench(criterion: &mut Criterion) {
    let mut hashed = group(criterion, "hash_map");
    all_mixes::<THashMap<_, _>>(&mut hashed);
    all_mixes::<DashMap<_, _>>(&mut hashed);
    all_mixes::<Mutex<HashMap<_, _>>>(&mut hashed);
    hashed.finish();

    let mut ordered = group(criterion, "ord_map");
    all_mixes::<TOrdMap<_, _>>(&mut ordered);
    all_mixes::<SkipMap<_, _>>(&mut ordered);
    all_mixes::<RwLock<BTreeMap<_, _>>>(&mut ordered);
    ordered.finish();
}

fn all_mixes<M: Map>(group: &mut Group) {
    mixes::<M>(group, 100_000, Updates::Churn, &[90, 50], &THREADS);
    mixes::<M>(group, 100_000, Updates::Replace, &[90, 50], &[2]);
    mixes::<M>(group, 10_000, Updates::Churn, &[90], &[1, 2]);
    mixes::<M>(group, 1_000_000, Updates::Churn, &[90], &[1, 2]);
}

fn mixes<M: Map>(group: &mut Group, len: u64, updates: Updates, reads: &[u32], threads: &[u64]) {
    // Not built if the filter leaves out every case that uses it.
    let map = LazyCell::new(|| M::filled(len));
    let (label, key_mask) = match updates {
        Updates::Churn => ("churn", !0),
        Updates::Replace => ("replace", !1),
    };
    for &reads in reads {
        for &threads in threads {
            let name = format!(
                "{len}_keys/{label}/{reads}_reads/{threads}_threads/{}",
                M::NAME
            );
            group.bench_function(name, |bencher| {
                let map = &*map;
                let operation = |random: &mut fastrand::Rng| {
                    let (key, roll) = (random.u64(..2 * len) & key_mask, random.u32(..100));
                    match updates {
                        _ if roll < reads => _ = black_box(map.look_up(key)),
                        Updates::Churn if roll % 2 == 0 => map.unset(key),
                        _ => map.set(key, roll.into()),
                    }
                };
                bencher.iter_custom(|total| time_random(threads, total, operation));
            });
        }
    }
}
