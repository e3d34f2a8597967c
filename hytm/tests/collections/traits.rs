//! The conventions that the collections share with std and with `TVar`.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::ops::Bound::{Excluded, Included};

use hytm::collections::{
    TBroadcast, THashMap, THashSet, TMVar, TOrdMap, TPriorityQueue, TQueue, TSemaphore, TVec,
};
use hytm::{atomically, read_only};

use crate::support::run;

#[test]
fn building_and_printing_work_inside_a_transaction() {
    run(|| {
        let printed = atomically(|tx| {
            let channel = TBroadcast::<u8>::default();
            Ok([
                format!("{:?}", THashMap::from([(1, 'a')])),
                format!("{:?}", THashSet::from([1, 1])),
                format!("{:?}", TOrdMap::from([(2, 'b'), (1, 'a')])),
                format!("{:?}", TQueue::from([2, 1])),
                format!("{:?}", TPriorityQueue::from([1, 3, 2])),
                format!("{:?}", TVec::from([2, 1])),
                format!("{:?} {:?}", TMVar::from(1), TMVar::<u8>::default()),
                format!("{:?}", TSemaphore::default()),
                format!("{channel:?} {:?}", channel.subscribe(tx)?),
            ])
        });
        let expected = [
            "{1: 'a'}",
            "{1}",
            "{1: 'a', 2: 'b'}",
            "[2, 1]",
            "[3, 2, 1]",
            "[2, 1]",
            "TMVar(Some(1)) TMVar(None)",
            "TSemaphore { permits: 0 }",
            "TBroadcast { sent: 0 } TSubscriber { waiting: 0 }",
        ];
        assert_eq!(printed, expected);
    });
}

#[test]
fn a_clone_is_the_same_collection() {
    run(|| {
        let all: (
            THashSet<_>,
            TOrdMap<_, _>,
            TQueue<_>,
            TPriorityQueue<_>,
            TVec<_>,
        ) = Default::default();
        let (set, map, queue, ranked, vec) = all.clone();
        atomically(|tx| {
            set.insert(tx, 1)?;
            map.insert(tx, 2, 3)?;
            queue.push(tx, 4)?;
            ranked.push(tx, 5)?;
            vec.push(tx, 6)
        });
        assert_eq!(format!("{all:?}"), "({1}, {2: 3}, [4], [5], [6])");
    });
}

#[test]
fn string_keys_are_looked_up_by_str() {
    run(|| {
        let entries = ["ant", "bee", "cat"].map(|name| (name.to_owned(), name.len()));
        let (hashed, ordered) = (THashMap::from(entries.clone()), TOrdMap::from(entries));
        read_only(|tx| {
            assert_eq!(hashed.get(tx, "bee")?, Some(3));
            assert_eq!(ordered.get_ref(tx, "bee")?, Some(&3));
            let mut range = ordered.range::<str>(tx, (Included("b"), Excluded("c")))?;
            assert_eq!((range.len(), &*range.next().unwrap().0.clone()), (1, "bee"));
            Ok(())
        });
    });
}

#[test]
fn the_default_hasher_is_keyed_anew_for_each_map() {
    run(|| {
        let hash = || THashMap::<u8, u8>::new().hasher().hash_one(0);
        assert_ne!(hash(), hash());
    });
}

/// Compares by its number alone.
#[derive(Clone, Debug)]
struct Tagged(u8, usize);

impl PartialEq for Tagged {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Tagged {}

impl PartialOrd for Tagged {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Tagged {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

#[test]
fn equal_priorities_leave_in_the_order_they_came() {
    run(|| {
        let queue: TPriorityQueue<_> = (0..20).map(|tag| Tagged(1, tag)).collect();
        (20..40).for_each(|tag| atomically(|tx| queue.push(tx, Tagged(1, tag))));
        let tags = (0..40).map(|_| atomically(|tx| queue.pop(tx)).1);
        assert_eq!(Vec::from_iter(tags), Vec::from_iter(0..40));
    });
}
