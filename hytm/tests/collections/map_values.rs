//! Values that cannot be cloned, and values that must not outlive their entries.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread;

use hytm::collections::{THashMap, TOrdMap, TOrdSet};
use hytm::{abort, atomically, flush, read_only, try_atomically};

use crate::support::{Colliding, alone, run};

/// `$value` makes a value of a type that is not `Clone`, and prints as its argument.
macro_rules! use_without_clone {
    ($map:ident, $value:expr) => {{
        let entry = |key: u32| (key, $value(key));
        let map: $map<_, _> = (0..300).map(entry).collect();
        atomically(|tx| {
            map.extend(tx, (300..900).map(entry))?;
            assert!(!map.put(tx, 1, $value(11))? && !map.try_insert(tx, 1, $value(0))?);
            assert!(map.delete(tx, &0)? && !map.contains_key(tx, &0)?);
            assert_eq!(format!("{:?}", map.get_ref(tx, &899)?), "Some(899)");
            assert_eq!((map.len(tx)?, map.values(tx)?.len()), (899, 899));
            map.retain(tx, |key, _| *key == 1)
        });
        assert_eq!(format!("{map:?}"), "{1: 11}");
        atomically(|tx| map.clear(tx));
        assert_eq!(read_only(|tx| Ok(map.scan(tx).count())), 0);
        assert_eq!(format!("{:?}", $map::from([entry(2)])), "{2: 2}");
    }};
}

#[test]
fn only_methods_that_clone_a_value_need_clone() {
    run(|| {
        use_without_clone!(THashMap, AtomicU32::new);
        use_without_clone!(TOrdMap, AtomicU32::new);
        use_without_clone!(THashMap, |n| Box::new(AtomicU32::new(n)));
        use_without_clone!(TOrdMap, |n| Box::new(AtomicU32::new(n)));
    });
}

macro_rules! assert_lets_go_of_values {
    ($map:expr) => {{
        let (map, token) = ($map, Arc::new(()));
        let held = || {
            flush();
            Arc::strong_count(&token) - 1
        };
        let value = || Some(token.clone());
        for key in 0..60_u32 {
            let aborted = try_atomically(|tx| abort::<(), _>(map.put(tx, key, value())?));
            assert_eq!((aborted, held()), (Err(true), key as usize));
            atomically(|tx| map.insert(tx, key, value()));
        }
        for key in 0..60 {
            atomically(|tx| match key % 6 {
                0 => map.delete(tx, &key).map(drop),
                1 => map.remove_if(tx, &key, |_| true).map(drop),
                2 => map.put(tx, key, None).map(drop),
                3 => map.update(tx, &key, Option::take).map(drop),
                4 => map.retain(tx, |other, _| *other != key),
                _ => map.remove_entry(tx, &key).map(drop),
            });
            assert_eq!(held(), 59 - key as usize, "after key {key}");
        }
        atomically(|tx| map.extend(tx, (0..60).map(|key| (key, value()))));
        atomically(|tx| map.drain(tx));
        assert_eq!(held(), 0);
    }};
}

#[test]
fn a_value_goes_when_it_is_removed_or_replaced() {
    alone(|| {
        assert_lets_go_of_values!(THashMap::new());
        assert_lets_go_of_values!(THashMap::with_hasher(Colliding::default()));
        assert_lets_go_of_values!(TOrdMap::new());
    });
}

#[test]
fn an_ord_set_lets_go_of_items_at_both_ends() {
    alone(|| {
        let items = Vec::from_iter((0..300).map(Arc::new));
        let set = TOrdSet::from_iter(items.iter().cloned());
        for left in (0..150).rev() {
            atomically(|tx| set.pop_first(tx).and(set.pop_last(tx)));
            flush();
            let held = items.iter().filter(|item| Arc::strong_count(item) > 1);
            assert_eq!(held.count(), 2 * left);
        }
    });
}

/// A removed key's variable passes to the next key, and printing is no transaction.
#[test]
fn printing_an_ord_map_never_pairs_a_key_with_the_value_of_another() {
    run(|| {
        let map: TOrdMap<u32, u32> = (0..8).map(|key| (key, key)).collect();
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                for key in 8..20_000 {
                    atomically(|tx| map.pop_first(tx).and(map.put(tx, key, key)));
                }
                done.store(true, Relaxed);
            });
            while !done.load(Relaxed) {
                let printed = format!("{map:?}");
                let entries = printed.trim_matches(['{', '}']).split(", ");
                let mut pairs = entries.filter_map(|entry| entry.split_once(": "));
                assert!(pairs.all(|(key, value)| key == value), "{printed}");
            }
        });
    });
}
