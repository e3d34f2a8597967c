//! The maps and sets read, write, clone and hold no more than they must.

use std::cell::Cell;
use std::hint::black_box;

use hytm::collections::{THashMap, THashSet, TOrdMap, TOrdSet};
use hytm::{StmResult, TVar, Transaction, atomically, read_only};

use crate::heap::{bytes_requested, live_bytes};
use crate::support::{Fixed, alone, interleave, run};

/// How many of `changes`, each committed in the middle of a transaction that runs `read`, rerun it.
fn reruns<A, B: Send>(
    read: impl Fn(&mut Transaction) -> StmResult<A>,
    changes: impl IntoIterator<Item = u32>,
    change: impl Fn(&mut Transaction, u32) -> StmResult<B> + Sync,
) -> usize {
    // A transaction that writes nothing commits on its old snapshot.
    let own = TVar::new(0);
    let reader = |tx: &mut Transaction| read(tx).and(own.modify(tx, |runs| runs + 1));
    let is_rerun = |&n: &u32| interleave(reader, |tx| change(tx, n)).conflicted;
    changes.into_iter().filter(is_rerun).count()
}

/// `$map` has the keys below `$len`.
macro_rules! assert_idle_changes_write_nothing {
    ($map:expr, $len:expr) => {{
        let (map, len) = ($map, $len);
        let read = |tx: &mut Transaction| Ok((map.len(tx)?, map.iter(tx)?.count()));
        let idle = |tx: &mut Transaction, _| {
            map.remove(tx, &len).and(map.remove_entry(tx, &len))?;
            map.delete(tx, &len).and(map.update(tx, &len, |_| ()))?;
            map.remove_if(tx, &0, |_| false)?;
            map.retain(tx, |_, _| true).and(map.extend(tx, []))?;
            if len == 0 {
                return map.drain(tx).and(map.clear(tx));
            }
            map.get_or_insert_with(tx, 0, || String::new())?;
            map.try_insert(tx, 0, String::new()).map(drop)
        };
        assert_eq!(reruns(read, [0], idle), 0, "with {len} entries");
        assert_eq!(
            reruns(read, [len], |tx, key| map.put(tx, key, String::new())),
            1
        );
        atomically(|tx| map.delete(tx, &len));
        assert_eq!(reruns(read, [0], idle), 0, "with {len} entries again");
    }};
}

#[test]
fn a_change_that_changes_nothing_reruns_no_reader() {
    run(|| {
        for len in [0_u32, 1, 300] {
            let entries = || (0..len).map(|key| (key, key.to_string()));
            assert_idle_changes_write_nothing!(THashMap::<_, _>::from_iter(entries()), len);
            assert_idle_changes_write_nothing!(TOrdMap::from_iter(entries()), len);
        }
        assert_idle_changes_write_nothing!(THashMap::<u32, String>::with_capacity(1_000), 0);
    });
}

#[test]
fn nor_does_it_in_a_set() {
    run(|| {
        let (hashed, ordered) = (THashSet::from([1]), TOrdSet::from([1]));
        let read = |tx: &mut Transaction| hashed.iter(tx).and(ordered.iter(tx)).map(drop);
        let again = |tx: &mut Transaction, n| hashed.insert(tx, n).and(ordered.extend(tx, [n]));
        assert_eq!(reruns(read, [1], again), 0);
        let empty = |tx: &mut Transaction, _| {
            hashed.drain(tx).and(ordered.pop_first(tx))?;
            ordered.pop_last(tx).and(ordered.drain(tx))
        };
        assert_eq!(reruns(read, [0], empty), 1);
        assert_eq!(reruns(read, [0], empty), 0);
    });
}

#[test]
fn is_empty_conflicts_with_few_new_keys() {
    run(|| {
        let entries = || (0..20_000).map(|key| (1_000 * key, ()));
        let new_keys = || (0..100).map(|n| 199_000 * n + 1);
        let (full, ordered) = (
            THashMap::<_, _, Fixed>::from_iter(entries()),
            TOrdMap::from_iter(entries()),
        );
        let sparse = THashMap::with_capacity_and_hasher(50_000, Fixed::default());
        atomically(|tx| sparse.extend(tx, entries().take(100)));
        for map in [full, sparse] {
            let count = reruns(
                |tx| map.is_empty(tx),
                new_keys(),
                |tx, key| map.put(tx, key, ()),
            );
            assert!(count <= 5, "{count} of 100 new keys conflicted");
        }
        let put = |tx: &mut Transaction, key| ordered.put(tx, key, ());
        assert_eq!(reruns(|tx| ordered.is_empty(tx), new_keys(), put), 0);
    });
}

#[test]
fn is_empty_conflicts_with_the_first_key_and_the_last() {
    run(|| {
        // The larger is too sparse to search.
        for capacity in [0, 500, 10_000] {
            let (hashed, ordered) = (THashSet::with_capacity(capacity), TOrdSet::new());
            for key in 0..10 {
                let is_empty = |tx: &mut Transaction| hashed.is_empty(tx);
                assert_eq!(reruns(is_empty, [key], |tx, key| hashed.insert(tx, key)), 1);
                assert!(!atomically(is_empty));
                assert_eq!(
                    reruns(is_empty, [key], |tx, key| hashed.remove(tx, &key)),
                    1
                );
                assert!(atomically(is_empty));

                let is_empty = |tx: &mut Transaction| ordered.is_empty(tx);
                assert_eq!(
                    reruns(is_empty, [key], |tx, key| ordered.insert(tx, key)),
                    1
                );
                assert_eq!(
                    reruns(is_empty, [key], |tx, key| ordered.remove(tx, &key)),
                    1
                );
            }
        }
    });
}

#[test]
fn a_scan_conflicts_only_with_what_it_visited() {
    run(|| {
        let ordered: TOrdMap<u32, u32> = (0..1_000).zip(0..).collect();
        let bump = |tx: &mut Transaction, key| ordered.update(tx, &key, |value| *value += 1);
        let up = |tx: &mut Transaction| Ok(ordered.scan_range(tx, 100..).take(30).count());
        let down = |tx: &mut Transaction| Ok(ordered.scan_range_rev(tx, ..130).take(30).count());
        assert_eq!(reruns(up, 90..140, bump), 30);
        assert_eq!(reruns(down, 90..140, bump), 30);
        assert_eq!(
            reruns(up, [0, 160, 999], |tx, key| ordered.delete(tx, &key)),
            0
        );

        let hashed: THashMap<u32, u32, Fixed> = (0..300).zip(0..).collect();
        let bump = |tx: &mut Transaction, key| hashed.update(tx, &key, |value| *value += 1);
        let count = reruns(|tx| Ok(hashed.scan(tx).take(10).count()), 0..300, bump);
        assert!((10..20).contains(&count), "{count} keys conflicted");
    });
}

#[test]
fn an_ord_map_reads_no_value_to_answer_about_keys() {
    run(|| {
        let map = TOrdMap::from([(0, 0)]);
        let about_keys = |tx: &mut Transaction| {
            map.try_insert(tx, 0, 0)?;
            map.keys(tx)
                .and(map.contains_key(tx, &0))
                .and(map.is_empty(tx))
        };
        assert_eq!(reruns(about_keys, [1], |tx, n| map.put(tx, 0, n)), 0);
    });
}

#[test]
fn an_empty_hash_map_takes_under_512_bytes() {
    alone(|| {
        let new = || THashMap::<String, [u64; 100]>::new();
        let size = bytes_requested(|tx| black_box(new()).clear(tx));
        assert!(size < 512, "a new map takes {size} bytes");

        let maps = [(); 200].map(|()| new());
        for map in &maps {
            atomically(|tx| map.put(tx, String::new(), [0; 100]));
            atomically(|tx| map.clear(tx));
        }
        let (count, held) = (maps.len(), live_bytes());
        drop(maps);
        let size = (held - live_bytes()) / count;
        assert!(size < 512, "a cleared map takes {size} bytes");
    });
}

#[test]
fn changing_an_ord_map_clones_few_keys_that_own_something() {
    thread_local!(static CLONES: Cell<u32> = const { Cell::new(0) });

    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Owning(Box<u32>);

    impl Clone for Owning {
        fn clone(&self) -> Self {
            CLONES.set(CLONES.get() + 1);
            Self(self.0.clone())
        }
    }

    run(|| {
        // Leaves of twelve, none of which splits, joins or loses its least key.
        let key = |n| Owning(Box::new(n));
        let map: TOrdMap<_, _> = (0..1_200).map(|n| (key(n), n)).collect();
        for n in (0..1_200).filter(|n| n % 12 != 0) {
            CLONES.set(0);
            assert!(atomically(|tx| map.delete(tx, &key(n))));
            assert!(atomically(|tx| map.put(tx, key(n), 0)));
            assert!(CLONES.get() <= 6, "{} keys were cloned", CLONES.get());
        }
        assert_eq!(read_only(|tx| map.len(tx)), 1_200);
    });
}
