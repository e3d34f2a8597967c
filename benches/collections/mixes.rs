//! Look-ups mixed with updates, on uniformly random keys.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashMap};
use std::hint::black_box;
use std::rc::Rc;
use std::sync::{Mutex, RwLock};

use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;
use hytm::collections::{THashMap, TOrdMap};
use hytm_workbench::timing::time_random;

use crate::cases::{Cases, THREADS};
use crate::maps::Map;

#[derive(Clone, Copy)]
enum Updates {
    /// Insertions and removals in equal parts, over twice as many keys as are present.
    Churn,
    /// New values for keys that are present. Every look-up finds its key.
    Replace,
}

/// The keys present, the kind of update, the percentages of reads and the numbers of threads.
const MIXES: [(u64, Updates, &[u32], &[u64]); 4] = [
    (100_000, Updates::Churn, &[90, 50], &THREADS),
    (100_000, Updates::Replace, &[90, 50], &[2]),
    (10_000, Updates::Churn, &[90, 50], &THREADS),
    (1_000_000, Updates::Churn, &[90], &[1, 2]),
];

pub fn add_to(cases: &mut Cases) {
    add_map::<THashMap<_, _>>(cases, "hash_map");
    add_map::<DashMap<_, _>>(cases, "hash_map");
    add_map::<papaya::HashMap<_, _>>(cases, "hash_map");
    add_map::<scc::HashMap<_, _>>(cases, "hash_map");
    add_map::<Mutex<HashMap<_, _>>>(cases, "hash_map");
    add_map::<TOrdMap<_, _>>(cases, "ord_map");
    add_map::<SkipMap<_, _>>(cases, "ord_map");
    add_map::<scc::TreeIndex<_, _>>(cases, "ord_map");
    add_map::<RwLock<BTreeMap<_, _>>>(cases, "ord_map");
}

fn add_map<M: Map>(cases: &mut Cases, group: &str) {
    for (len, updates, read_shares, thread_counts) in MIXES {
        // Not built if the filter leaves out every case that uses it.
        let map = Rc::new(LazyCell::new(move || M::filled(len)));
        let label = match updates {
            Updates::Churn => "churn",
            Updates::Replace => "replace",
        };
        for &reads in read_shares {
            for &threads in thread_counts {
                let case = format!("{group}/{len}_keys/{label}/{reads}_reads/{threads}_threads");
                let map = Rc::clone(&map);
                cases.add(case, M::NAME, move |total| {
                    let map: &M = &map;
                    time_random(threads, total, |random| {
                        operate(map, len, updates, reads, random)
                    })
                });
            }
        }
    }
}

#[inline]
fn operate(map: &impl Map, len: u64, updates: Updates, reads: u32, random: &mut fastrand::Rng) {
    let (key, roll) = (random.u64(..2 * len), random.u32(..100));
    let key = match updates {
        Updates::Churn => key,
        Updates::Replace => key & !1,
    };
    match updates {
        _ if roll < reads => _ = black_box(map.look_up(key)),
        Updates::Churn if roll % 2 == 0 => map.unset(key),
        _ => map.set(key, roll.into()),
    }
}
