//! Moving an entry to the other of two maps, so that nobody sees it in both or in neither.

use std::array;
use std::cell::LazyCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Mutex;

use dashmap::DashMap;
use hytm::atomically;
use hytm::collections::THashMap;
use hytm_workbench::timing::time_random;

use crate::cases::{Cases, THREADS};
use crate::maps::Map;

const KEYS: u64 = 100_000;

const PRESENT: &str = "every key is in one of the maps";

pub fn add_to(cases: &mut Cases) {
    moves(
        cases,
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
        cases,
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
        cases,
        "dashmap+key_locks",
        move |[a, b]: &[DashMap<u64, u64>; 2], key| {
            let _held = locks[key as usize % locks.len()].lock().unwrap();
            match a.remove(&key) {
                Some((_, value)) => b.insert(key, value),
                None => a.insert(key, b.remove(&key).expect(PRESENT).1),
            };
        },
    );
}

fn moves<M: Map>(
    cases: &mut Cases,
    name: &'static str,
    move_entry: impl Fn(&[M; 2], u64) + Sync + 'static,
) {
    let maps = LazyCell::new(|| {
        let maps = [M::default(), M::default()];
        (0..KEYS).for_each(|n| maps[n as usize % 2].set(n, n));
        maps
    });
    let shared = Rc::new((maps, move_entry));
    for threads in THREADS {
        let shared = Rc::clone(&shared);
        cases.add(format!("move/{threads}_threads"), name, move |total| {
            let (maps, move_entry) = (&*shared.0, &shared.1);
            time_random(threads, total, |random| {
                move_entry(maps, random.u64(..KEYS))
            })
        });
    }
}
