//! The maps and the set.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use hytm::collections::{THashMap, THashSet, TOrdMap};
use hytm::{Reader, StmResult, Transaction};
use hytm_testkit::property;

use super::{Datum, Op, Outcome, Subject, alone, check, show};
use crate::support::{Colliding, Fixed, run};

type Model = BTreeMap<u32, u32>;

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

/// The keys repeat, as the last value for each has to win.
fn initial<D: Datum>(size: u32) -> impl Iterator<Item = (D, D)> {
    (0..size).map(|n| ((n * 3 % 500 / 2).into(), n.into()))
}

/// The operations that the two maps spell in the same way.
macro_rules! apply_to_map {
    ($map:ident, $tx:ident, $op:ident, $other:expr) => {{
        let Op { key, amount, .. } = $op;
        let entry = |key: u32| (key.into(), amount.into());
        Ok(match $op.kind % 20 {
            0..=2 => show($map.insert($tx, key.into(), amount.into())?),
            3 => show($map.remove($tx, &key)?),
            4 => show($map.remove_entry($tx, &key)?),
            5 => show(($map.get($tx, &key)?, $map.get_key_value($tx, &key)?)),
            6 => show(($map.contains_key($tx, &key)?, $map.get_ref($tx, &key)?)),
            7 => show($map.get_or_insert_with($tx, key.into(), || amount.into())?),
            8 | 9 => show($map.extend($tx, $op.span().map(entry))?),
            10 | 11 => {
                let removed = $op.span().map(|key| $map.remove($tx, &key));
                show(removed.collect::<StmResult<Vec<_>>>()?)
            }
            12 if amount < 20 => show($map.clear($tx)?),
            12 => show($map.retain($tx, |k, _| k.borrow() % 7 < amount % 7)?),
            13 => show(($map.len($tx)?, $map.is_empty($tx)?)),
            _ => $other,
        })
    }};
}

fn predict_for_map(map: &mut Model, op: Op, other: fn(&mut Model, Op) -> Outcome) -> Outcome {
    let Op { key, amount, .. } = op;
    match op.kind % 20 {
        0..=2 => show(map.insert(key, amount)),
        3 => show(map.remove(&key)),
        4 => show(map.remove_entry(&key)),
        5 => show((map.get(&key), map.get_key_value(&key))),
        6 => show((map.contains_key(&key), map.get(&key))),
        7 => show(map.entry(key).or_insert(amount)),
        8 | 9 => show(map.extend(op.span().map(|key| (key, amount)))),
        10 | 11 => show(Vec::from_iter(op.span().map(|key| map.remove(&key)))),
        12 if amount < 20 => show(map.clear()),
        12 => show(map.retain(|key, _| key % 7 < amount % 7)),
        13 => show((map.len(), map.is_empty())),
        _ => other(map, op),
    }
}

impl<D: Datum, S: BuildHasher + Default + Send + Sync> Subject for THashMap<D, D, S> {
    type Model = Model;

    fn start(size: u32) -> (Self, Model) {
        (initial(size).collect(), initial(size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        apply_to_map!(
            self,
            tx,
            op,
            match op.amount {
                0..10 => show(sorted(self.drain(tx)?)),
                10..30 => show((sorted(self.keys(tx)?), sorted(self.values(tx)?))),
                _ => show(self.insert(tx, op.key.into(), 0.into())?),
            }
        )
    }

    fn predict(model: &mut Model, op: Op) -> Outcome {
        predict_for_map(model, op, |map, op| match op.amount {
            0..10 => show(sorted(std::mem::take(map))),
            10..30 => show((sorted(map.keys()), sorted(map.values()))),
            _ => show(map.insert(op.key, 0)),
        })
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.len(tx)?, sorted(self.iter(tx)?))))
    }

    fn describe(model: &Model) -> Outcome {
        show((model.len(), Vec::from_iter(model)))
    }
}

fn bounds(op: Op) -> (Bound<u32>, Bound<u32>) {
    let bound = |choice: u32, at| [Included(at), Excluded(at), Unbounded][choice as usize % 3];
    let end = op.key + op.amount / 9 + 1;
    (bound(op.amount, op.key), bound(op.amount / 3, end))
}

impl<D: Datum> Subject for TOrdMap<D, D> {
    type Model = Model;

    fn start(size: u32) -> (Self, Model) {
        (initial(size).collect(), initial(size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        apply_to_map!(
            self,
            tx,
            op,
            match op.kind % 20 {
                14 => show(self.pop_first(tx)?),
                15 => show(self.pop_last(tx)?),
                16 => show((self.first_key_value(tx)?, self.last_key_value(tx)?)),
                17 => show((
                    self.first_in(tx, bounds(op))?,
                    self.last_in(tx, bounds(op))?
                )),
                18 => show(Vec::from_iter(self.range(tx, bounds(op))?)),
                _ => show((Vec::from_iter(self.keys(tx)?), self.values(tx)?.next_back())),
            }
        )
    }

    fn predict(model: &mut Model, op: Op) -> Outcome {
        predict_for_map(model, op, |map, op| {
            let range = Vec::from_iter(map.range(bounds(op)));
            match op.kind % 20 {
                14 => show(map.pop_first()),
                15 => show(map.pop_last()),
                16 => show((map.first_key_value(), map.last_key_value())),
                17 => show((range.first(), range.last())),
                18 => show(range),
                _ => show((map.keys(), map.values().next_back())),
            }
        })
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.len(tx)?, Vec::from_iter(self.iter(tx)?))))
    }

    fn describe(model: &Model) -> Outcome {
        show((model.len(), Vec::from_iter(model)))
    }
}

impl Subject for THashSet<u32, Fixed> {
    type Model = BTreeSet<u32>;

    fn start(size: u32) -> (Self, Self::Model) {
        ((0..size).collect(), (0..size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let Op { key, amount, .. } = op;
        Ok(match op.kind % 10 {
            0..=2 => show(self.insert(tx, key)?),
            3 => show(self.remove(tx, &key)?),
            4 => show(self.take(tx, &key)?),
            5 => show((self.contains(tx, &key)?, self.get_ref(tx, &key)?)),
            6 => show(self.extend(tx, op.span())?),
            7 => show(self.retain(tx, |item| item % 7 < amount % 7)?),
            8 if amount < 20 => show(self.clear(tx)?),
            8 if amount < 40 => show(sorted(self.drain(tx)?)),
            _ => show(self.is_empty(tx)?),
        })
    }

    fn predict(set: &mut Self::Model, op: Op) -> Outcome {
        let Op { key, amount, .. } = op;
        match op.kind % 10 {
            0..=2 => show(set.insert(key)),
            3 => show(set.remove(&key)),
            4 => show(set.take(&key)),
            5 => show((set.contains(&key), set.get(&key))),
            6 => show(set.extend(op.span())),
            7 => show(set.retain(|item| item % 7 < amount % 7)),
            8 if amount < 20 => show(set.clear()),
            8 if amount < 40 => show(sorted(std::mem::take(set))),
            _ => show(set.is_empty()),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.len(tx)?, sorted(self.iter(tx)?))))
    }

    fn describe(model: &Self::Model) -> Outcome {
        show((model.len(), Vec::from_iter(model)))
    }
}

#[test]
fn hash_map_of_plain_data() {
    check::<THashMap<u32, u32, Fixed>>();
}

#[test]
fn hash_map_of_owned_data() {
    check::<THashMap<Box<u32>, Box<u32>, Fixed>>();
}

#[test]
fn hash_map_with_all_hashes_equal() {
    run(|| property(4, 60, alone::<THashMap<u32, u32, Colliding>> as fn(_, _)));
}

#[test]
fn hash_set() {
    check::<THashSet<u32, Fixed>>();
}

#[test]
fn ord_map_of_plain_data() {
    check::<TOrdMap<u32, u32>>();
}

#[test]
fn ord_map_of_owned_data() {
    check::<TOrdMap<Box<u32>, Box<u32>>>();
}
