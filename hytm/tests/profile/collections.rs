//! A collection shows as itself, whenever its inner variables were made.

use std::pin::pin;

use hytm::collections::*;
use hytm::{StmResult, TVar, Transaction, atomically, atomically_async, profile, retry};

use crate::support::{alone, elsewhere, poll, worst};

/// Every name among the variables that `look` reads.
fn names_read<R>(mut look: impl FnMut(&mut Transaction) -> StmResult<R>) -> Vec<profile::Variable> {
    let mut task = pin!(atomically_async(|tx| look(tx).and(retry::<()>())));
    assert!(!poll(task.as_mut()));
    profile::sleepers().asleep.remove(0).variables
}

/// Makes a collection and takes it through some steps. After each, all that `look` reads has to
/// show as the collection. The label comes late, to show that it reaches the parts made before.
macro_rules! shows_as_itself {
    ($kind:ident, $make:expr, |$it:ident, $tx:ident| $look:expr $(, $step:expr)*) => {{
        let $it = $make;
        let check = |label: Option<&str>| {
            let names = names_read(|$tx| $look);
            let [name] = &names[..] else { panic!("{names:#?}") };
            assert_eq!((name.kind, name.label.as_deref()), (stringify!($kind), label));
            assert_eq!(name.made_at.file(), file!());
            assert!((line!()..=line!() + 2).contains(&name.made_at.line()));
        };
        check(None);
        let _ = $it.clone().labelled("mine");
        check(Some("mine"));
        $(
            atomically(|$tx| $step.map(drop));
            check(Some("mine"));
        )*
    }};
}

fn pairs(count: u32) -> impl Iterator<Item = (u32, String)> {
    (0..count).map(move |key| (key * 7919 % count, key.to_string()))
}

#[test]
fn hash_maps_and_sets() {
    alone(|| {
        shows_as_itself!(
            THashMap,
            THashMap::new(),
            |map, tx| map.len(tx).and(map.iter(tx).map(drop)),
            map.extend(tx, pairs(3000)),
            map.retain(tx, |key, _| key % 100 == 0)
        );
        shows_as_itself!(
            THashMap,
            THashMap::with_capacity(100),
            |map, tx| map.len(tx).and(map.iter(tx).map(drop)),
            map.put(tx, 1, 1),
            map.clear(tx)
        );
        shows_as_itself!(THashMap, THashMap::from([(1, 1)]), |map, tx| map
            .get(tx, &1));
        shows_as_itself!(
            THashSet,
            THashSet::new(),
            |set, tx| set.iter(tx).map(drop),
            set.extend(tx, 0..1000)
        );
        shows_as_itself!(THashSet, THashSet::from([1]), |set, tx| set
            .contains(tx, &1));
    });
}

#[test]
fn ordered_maps_and_sets() {
    alone(|| {
        shows_as_itself!(
            TOrdMap,
            TOrdMap::new(),
            |map, tx| map.len(tx).and(map.iter(tx).map(drop)),
            map.extend(tx, pairs(5)),
            map.extend(tx, pairs(3000)),
            map.retain(tx, |key, _| key % 9 == 0),
            map.clear(tx)
        );
        shows_as_itself!(
            TOrdMap,
            TOrdMap::from_iter((0..500).map(|key| (2 * key, key))),
            |map, tx| map.iter(tx).map(drop),
            map.extend(tx, (0..1000).map(|key| (key, key)))
        );
        shows_as_itself!(
            TOrdSet,
            TOrdSet::new(),
            |set, tx| set.iter(tx).map(drop),
            set.extend(tx, 0..1000)
        );
        shows_as_itself!(TOrdSet, TOrdSet::from([1]), |set, tx| set.contains(tx, &1));
    });
}

#[test]
fn vectors() {
    alone(|| {
        shows_as_itself!(
            TVec,
            TVec::from([0]),
            |vec, tx| vec.to_vec(tx),
            vec.extend(tx, 0..3000),
            vec.truncate(tx, 1100)
        );
    });
}

#[test]
fn queues() {
    alone(|| {
        shows_as_itself!(
            TQueue,
            TQueue::bounded(1000),
            |queue, tx| queue.is_full(tx).and(queue.iter(tx).map(drop)),
            (0..100).try_for_each(|item| queue.push(tx, item)),
            queue.extend(tx, 0..500),
            queue.retain(tx, |item| item % 2 == 0)
        );
        shows_as_itself!(
            TQueue,
            TQueue::from([String::new()]),
            |queue, tx| queue.iter(tx).map(drop),
            pairs(100).try_for_each(|(_, item)| queue.push(tx, item)),
            queue.clear(tx)
        );
        shows_as_itself!(
            TPriorityQueue,
            TPriorityQueue::new(),
            |queue, tx| queue.len(tx).and(queue.iter(tx).map(drop)),
            pairs(2000).try_for_each(|item| queue.push(tx, item)),
            queue.retain(tx, |(key, _)| key % 2 == 0)
        );
        shows_as_itself!(
            TPriorityQueue,
            TPriorityQueue::from_iter(0..2000),
            |queue, tx| queue.iter(tx).map(drop)
        );
    });
}

#[test]
fn the_small_ones() {
    alone(|| {
        shows_as_itself!(
            TMVar,
            TMVar::new(1),
            |slot, tx| slot.peek(tx),
            slot.take(tx)
        );
        shows_as_itself!(TSemaphore, TSemaphore::new(0), |it, tx| it.acquire(tx));
        shows_as_itself!(Parcel, Parcel::new(1), |it, tx| it.try_claim(tx).map(drop));
    });
}

#[test]
fn a_broadcast_and_its_subscriber() {
    alone(|| {
        let channel = TBroadcast::new().labelled("news");
        let reader = atomically(|tx| channel.subscribe(tx)).labelled("reader");
        atomically(|tx| (0..10).try_for_each(|item| channel.send(tx, item)));
        let names = names_read(|tx| reader.iter(tx).map(drop));
        assert!(names.iter().all(|name| name.made_at.file() == file!()));
        let names = names.iter().map(|name| (name.kind, name.label.as_deref()));
        let expected = [
            ("TSubscriber", Some("reader")),
            ("TBroadcast", Some("news")),
        ];
        assert_eq!(Vec::from_iter(names), expected);
    });
}

#[test]
fn a_users_variables_in_a_collection_stay_their_own() {
    alone(|| {
        let map = TOrdMap::from_iter((0..1).map(|key| (key, TVar::new(0).labelled("first"))));
        let second = || TVar::new(0).labelled("second");
        atomically(|tx| map.get_or_insert_with(tx, 1, second));
        let names = names_read(|tx| map.iter(tx)?.try_for_each(|(_, it)| it.read(tx).map(drop)));
        let names = names.iter().map(|name| (name.kind, name.label.as_deref()));
        let expected = [
            ("TOrdMap", None),
            ("TVar", Some("first")),
            ("TVar", Some("second")),
        ];
        assert_eq!(Vec::from_iter(names), expected);
    });
}

#[test]
fn a_conflict_over_many_buckets_is_one_conflict_over_the_map() {
    alone(|| {
        let map = THashMap::new().labelled("stock");
        let fill = |value| atomically(|tx| map.extend(tx, (0..1000).map(|key| (key, value))));
        fill(0);
        let mut interference = Some(|| fill(1));
        atomically(|tx| {
            map.iter(tx)?;
            interference.take().into_iter().for_each(elsewhere);
            map.put(tx, 0, 2)
        });
        let [culprit] = &worst().culprits[..] else {
            panic!("{}", profile::report());
        };
        assert_eq!((culprit.variable.kind, culprit.conflicts), ("THashMap", 1));
        assert_eq!(culprit.variable.label.as_deref(), Some("stock"));
    });
}
