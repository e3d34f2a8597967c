//! Moving an entry to the other of two maps, so that nobody sees it in both or in neither.

use std::array;
use std::cell::LazyCell;
use std::collections::HashMap;
use std::sync::Mutex;

use criterion::Criterion;
use dashmap::DashMap;
use hytm::atomically;
use hytm::collections::THashMap;

use crate::maps::Map;
use crate::threads::{Group, THREADS, group, time_random};

const KEYS: u64 = 100_000;

const PRESENT: &str = "every key is in one of the maps";

pub fn bench(criterion: &mut Criterion) {
    let mut group = group(criterion, "move");

    moves(
        &mut group,
        "THashMap",
        |[a, b]: &[THashMap<u64, u64>; 2], key| {
            atomically(|tx| {
                let (value, to) = match a.remove(tx, &key)? {
                    Some(value) => (value, b),
                    None => (b.remove(tx, &key)?.expect(PRESENT), a),
                };
                to.insert(tx, key, value)
            });
        },
    );

    // Both locks, always in the same order.
    moves(
        &mut group,
        "Mutex<HashMap>",
        |[a, b]: &[Mutex<HashMap<u64, u64>>; 2], key| {
            let (mut a, mut b) = (a.lock().unwrap(), b.lock().unwrap());
            match a.remove(&key) {
                Some(value) => b.insert(key, value),
                None => a.insert(key, b.remove(&key).expect(PRESENT)),
            };
        },
    );

    // A table of locks chosen by key, which every reader of either map would have to take too.
    let locks: [Mutex<()>; 4096] = array::from_fn(|_| Mutex::new(()));
    moves(
        &mut group,
        "dashmap+key_locks",
        |[a, b]: &[DashMap<u64, u64>; 2], key| {
            let _held = locks[key as usize % locks.len()].lock().unwrap();
            match a.remove(&key) {
                Some((_, value)) => b.insert(key, value),
                None => a.insert(key, b.remove(&key).expect(PRESENT).1),
            };
        },
    );
}

fn moves<M: Map>(group: &mut Group, name: &str, move_entry: impl Fn(&[M; 2], u64) + Sync) {
    let maps = LazyCell::new(|| {
        let maps = [M::default(), M::default()];
        (0..KEYS).for_each(|n| maps[n as usize % 2].set(n, n));
        maps
    });
    for threads in THREADS {
        group.bench_function(format!("{threads}_threads/{name}"), |bencher| {
            let maps = &*maps;
            let operation = |random: &mut fastrand::Rng| move_entry(maps, random.u64(..KEYS));
            bencher.iter_custom(|total| time_random(threads, total, operation));
        });
    }
}
