//! One interface to all the maps. Those that hash use std's default hasher.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, RwLock};

use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;
use hytm::collections::{THashMap, TOrdMap};
use hytm::{atomically, read_only};

pub trait Map: Default + Sync + 'static {
    const NAME: &str;

    fn look_up(&self, key: u64) -> Option<u64>;
    fn set(&self, key: u64, value: u64);
    fn unset(&self, key: u64);

    /// The even keys below `2 * len`, inserted one by one in a shuffled order.
    fn filled(len: u64) -> Self {
        let mut keys: Vec<_> = (0..len).map(|n| 2 * n).collect();
        fastrand::Rng::with_seed(len).shuffle(&mut keys);
        let map = Self::default();
        keys.into_iter().for_each(|key| map.set(key, key));
        map
    }
}

macro_rules! map {
    ($name:literal, $type:ty, |$map:ident, $key:ident, $value:ident|
     $look_up:expr, $set:expr, $unset:expr) => {
        impl Map for $type {
            const NAME: &str = $name;

            fn look_up(&self, $key: u64) -> Option<u64> {
                let $map = self;
                $look_up
            }

            fn set(&self, $key: u64, $value: u64) {
                let $map = self;
                $set;
            }

            fn unset(&self, $key: u64) {
                let $map = self;
                $unset;
            }
        }
    };
}

map!("THashMap", THashMap<u64, u64>, |map, key, value|
    read_only(|tx| map.get(tx, &key)),
    atomically(|tx| map.insert(tx, key, value)),
    atomically(|tx| map.remove(tx, &key))
);

map!("dashmap", DashMap<u64, u64>, |map, key, value|
    map.get(&key).map(|entry| *entry),
    map.insert(key, value),
    map.remove(&key)
);

map!("papaya", papaya::HashMap<u64, u64>, |map, key, value|
    map.pin().get(&key).copied(),
    map.pin().insert(key, value),
    map.pin().remove(&key)
);

map!("scc::HashMap", scc::HashMap<u64, u64>, |map, key, value|
    map.read_sync(&key, |_, value| *value),
    map.upsert_sync(key, value),
    map.remove_sync(&key)
);

map!(
    "Mutex<HashMap>",
    Mutex<HashMap<u64, u64>>,
    |map, key, value| map.lock().unwrap().get(&key).copied(),
    map.lock().unwrap().insert(key, value),
    map.lock().unwrap().remove(&key)
);

map!("TOrdMap", TOrdMap<u64, u64>, |map, key, value|
    read_only(|tx| map.get(tx, &key)),
    atomically(|tx| map.insert(tx, key, value)),
    atomically(|tx| map.remove(tx, &key))
);

map!("crossbeam-skiplist", SkipMap<u64, u64>, |map, key, value|
    map.get(&key).map(|entry| *entry.value()),
    map.insert(key, value),
    map.remove(&key)
);

map!("scc::TreeIndex", scc::TreeIndex<u64, u64>, |map, key, value|
    map.peek_with(&key, |_, value| *value),
    map.upsert_sync(key, value),
    map.remove_sync(&key)
);

map!(
    "RwLock<BTreeMap>",
    RwLock<BTreeMap<u64, u64>>,
    |map, key, value| map.read().unwrap().get(&key).copied(),
    map.write().unwrap().insert(key, value),
    map.write().unwrap().remove(&key)
);
