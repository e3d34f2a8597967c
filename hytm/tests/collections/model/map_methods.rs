//! The maps' conditional changes, updates and scans, and the ordered set.

use std::borrow::Borrow;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Debug};
use std::hash::BuildHasher;
use std::mem;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use hytm::collections::{THashMap, THashSet, TOrdMap, TOrdSet};
use hytm::{Reader, StmResult, Transaction, atomically, read_only};
use hytm_testkit::property;

use super::{Datum, Op, Outcome, Subject, alone, check, show};
use crate::support::{Colliding, Fixed, run};

/// Plain, but not `Copy`: a map can copy it only after meeting a method that knows it is `Clone`.
#[derive(Clone, Default, Hash, PartialEq, Eq, PartialOrd, Ord)]
struct Newtype(u32);

impl Datum for Newtype {}

impl From<u32> for Newtype {
    fn from(number: u32) -> Self {
        Self(number)
    }
}

impl Borrow<u32> for Newtype {
    fn borrow(&self) -> &u32 {
        &self.0
    }
}

impl Debug for Newtype {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A map that is driven through its other methods.
struct Other<M>(M);

type Model = BTreeMap<u32, u32>;

fn number(datum: &impl Datum) -> u32 {
    *datum.borrow()
}

/// Returns what the value was.
fn add<D: Datum>(amount: u32) -> impl Fn(&mut D) -> D {
    move |value| mem::replace(value, (number(value) + amount).into())
}

fn first<T: Debug>(count: u32, scan: impl Iterator<Item = StmResult<T>>) -> StmResult<Outcome> {
    let items = scan.take(count as usize).collect::<StmResult<Vec<_>>>();
    items.map(show)
}

fn expect_first<T: Debug>(count: u32, items: impl Iterator<Item = T>) -> Outcome {
    show(Vec::from_iter(items.take(count as usize)))
}

fn bounds(op: Op) -> (Bound<u32>, Bound<u32>) {
    let kinds = |at| [Unbounded, Included(at), Excluded(at)];
    let choice = op.amount as usize;
    let (start, end) = (kinds(op.key), kinds(op.span().end + 1));
    (start[choice % 3], end[choice / 3 % 3])
}

fn entries<K: Datum, V: Datum>(size: u32) -> impl Iterator<Item = (K, V)> {
    (0..size).map(|n| ((2 * n).into(), n.into()))
}

macro_rules! apply_to_map {
    ($map:expr, $tx:ident, $op:ident, $other:expr) => {{
        let (map, Op { key, amount, .. }) = ($map, $op);
        Ok(match $op.kind % 16 {
            0 => show(map.put($tx, key.into(), amount.into())?),
            1 => show(map.try_insert($tx, key.into(), amount.into())?),
            2 => show(map.delete($tx, &key)?),
            3 => show(map.remove_if($tx, &key, |value| number(value) % 2 == amount % 2)?),
            4 => show(map.update($tx, &key, add(amount))?),
            5 => show(map.update_or_else($tx, key.into(), || 7.into(), add(amount))?),
            6 => show(map.update_or_default($tx, key.into(), add(amount))?),
            7 | 8 => first(
                amount,
                $op.span().map(|key| map.put($tx, key.into(), key.into())),
            )?,
            9 => first(
                amount,
                $op.span().map(|key| map.insert($tx, key.into(), 1.into())),
            )?,
            10 | 11 => first(amount, $op.span().map(|key| map.delete($tx, &key)))?,
            12 => show(map.is_empty($tx)?),
            _ => $other,
        })
    }};
}

fn predict_for_map(map: &mut Model, op: Op, other: fn(&mut Model, Op) -> Outcome) -> Outcome {
    let Op { key, amount, .. } = op;
    match op.kind % 16 {
        0 => show(map.insert(key, amount).is_none()),
        1 => show(match map.entry(key) {
            Entry::Vacant(place) => *place.insert(amount) == amount,
            Entry::Occupied(_) => false,
        }),
        2 => show(map.remove(&key).is_some()),
        3 => show(match map.entry(key) {
            Entry::Occupied(held) if held.get() % 2 == amount % 2 => Some(held.remove()),
            _ => None,
        }),
        4 => show(map.get_mut(&key).map(add(amount))),
        5 => show(add(amount)(map.entry(key).or_insert(7))),
        6 => show(add(amount)(map.entry(key).or_default())),
        7 | 8 => expect_first(amount, op.span().map(|key| map.insert(key, key).is_none())),
        9 => expect_first(amount, op.span().map(|key| map.insert(key, 1))),
        10 | 11 => expect_first(amount, op.span().map(|key| map.remove(&key).is_some())),
        12 => show(map.is_empty()),
        _ => other(map, op),
    }
}

impl<K, V, S> Subject for Other<THashMap<K, V, S>>
where
    K: Datum,
    V: Datum + Default,
    S: BuildHasher + Default + Send + Sync,
{
    type Model = Model;

    fn start(size: u32) -> (Self, Model) {
        (Self(entries(size).collect()), entries(size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let map = &self.0;
        apply_to_map!(
            map,
            tx,
            op,
            match op.amount {
                0..15 => show(map.clear(tx)?),
                15..60 => show(map.retain(tx, |_, value| number(value) % 3 == 0)?),
                _ => show(map.scan(tx).take(op.amount as usize).count()),
            }
        )
    }

    fn predict(model: &mut Model, op: Op) -> Outcome {
        predict_for_map(model, op, |map, op| match op.amount {
            0..15 => show(map.clear()),
            15..60 => show(map.retain(|_, value| *value % 3 == 0)),
            _ => show(map.len().min(op.amount as usize)),
        })
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        let mut entries = self.0.scan(tx).collect::<StmResult<Vec<_>>>()?;
        entries.sort();
        Ok(show((self.0.len(tx)?, self.0.is_empty(tx)?, entries)))
    }

    fn describe(model: &Model) -> Outcome {
        show((model.len(), model.is_empty(), Vec::from_iter(model)))
    }
}

impl<K: Datum, V: Datum + Default> Subject for Other<TOrdMap<K, V>> {
    type Model = Model;

    fn start(size: u32) -> (Self, Model) {
        (Self(entries(size).collect()), entries(size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let map = &self.0;
        apply_to_map!(
            map,
            tx,
            op,
            match op.kind % 16 {
                13 => first(op.amount, map.scan_range(tx, bounds(op)))?,
                14 => first(op.amount, map.scan_range_rev(tx, bounds(op)))?,
                _ if op.amount < 30 => show(map.drain(tx)?),
                _ => first(op.amount, map.scan(tx))?,
            }
        )
    }

    fn predict(model: &mut Model, op: Op) -> Outcome {
        predict_for_map(model, op, |map, op| match op.kind % 16 {
            13 => expect_first(op.amount, map.range(bounds(op))),
            14 => expect_first(op.amount, map.range(bounds(op)).rev()),
            _ if op.amount < 30 => show(Vec::from_iter(mem::take(map))),
            _ => expect_first(op.amount, map.iter()),
        })
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        let entries = Vec::from_iter(self.0.iter(tx)?);
        Ok(show((self.0.len(tx)?, self.0.is_empty(tx)?, entries)))
    }

    fn describe(model: &Model) -> Outcome {
        show((model.len(), model.is_empty(), Vec::from_iter(model)))
    }
}

impl<D: Datum> Subject for TOrdSet<D> {
    type Model = BTreeSet<u32>;

    fn start(size: u32) -> (Self, Self::Model) {
        ((0..size).map(D::from).collect(), (0..size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let (Op { key, amount, .. }, range) = (op, bounds(op));
        Ok(match op.kind % 16 {
            0 | 1 => show(self.insert(tx, key.into())?),
            2 => show(self.remove(tx, &key)?),
            3 => show(self.take(tx, &key)?),
            4 => show((self.contains(tx, &key)?, self.get_ref(tx, &key)?)),
            5 | 6 => show(self.extend(tx, op.span().map(D::from))?),
            7 => show(self.retain(tx, |item| number(item) % 7 < amount % 7)?),
            8 => show((self.pop_first(tx)?, self.pop_last(tx)?)),
            9 => show((self.first(tx)?, self.last(tx)?)),
            10 => show((self.first_in(tx, range)?, self.last_in(tx, range)?)),
            11 => show(Vec::from_iter(self.range(tx, range)?)),
            12 => first(amount, self.scan_range(tx, range))?,
            13 => first(amount, self.scan_range_rev(tx, range))?,
            14 => first(amount, self.scan(tx))?,
            _ if amount < 30 => show(self.clear(tx)?),
            _ if amount < 60 => show(self.drain(tx)?),
            _ => show(self.is_empty(tx)?),
        })
    }

    fn predict(set: &mut Self::Model, op: Op) -> Outcome {
        let (Op { key, amount, .. }, range) = (op, bounds(op));
        match op.kind % 16 {
            0 | 1 => show(set.insert(key)),
            2 => show(set.remove(&key)),
            3 => show(set.take(&key)),
            4 => show((set.contains(&key), set.get(&key))),
            5 | 6 => show(set.extend(op.span())),
            7 => show(set.retain(|item| item % 7 < amount % 7)),
            8 => show((set.pop_first(), set.pop_last())),
            9 => show((set.first(), set.last())),
            10 => show((set.range(range).next(), set.range(range).next_back())),
            11 => show(Vec::from_iter(set.range(range))),
            12 => expect_first(amount, set.range(range)),
            13 => expect_first(amount, set.range(range).rev()),
            14 => expect_first(amount, set.iter()),
            _ if amount < 30 => show(set.clear()),
            _ if amount < 60 => show(Vec::from_iter(mem::take(set))),
            _ => show(set.is_empty()),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.len(tx)?, Vec::from_iter(self.iter(tx)?))))
    }

    fn describe(model: &Self::Model) -> Outcome {
        show((model.len(), Vec::from_iter(model)))
    }
}

/// For the layouts that differ only in what one transaction does.
fn check_alone<S: Subject + 'static>() {
    run(|| property(8, 100, alone::<S> as fn(_, _)));
}

#[test]
fn hash_map() {
    check::<Other<THashMap<u32, Newtype, Fixed>>>();
    check_alone::<Other<THashMap<u32, u32, Fixed>>>();
    check_alone::<Other<THashMap<Box<u32>, Box<u32>, Fixed>>>();
}

#[test]
fn hash_map_with_all_hashes_equal() {
    type Map = THashMap<u32, Newtype, Colliding>;
    run(|| property(3, 40, alone::<Other<Map>> as fn(_, _)));
}

#[test]
fn ord_map() {
    check::<Other<TOrdMap<u32, Newtype>>>();
    check_alone::<Other<TOrdMap<u32, Box<u32>>>>();
    check_alone::<Other<TOrdMap<Box<u32>, u32>>>();
}

#[test]
fn ord_set() {
    check::<TOrdSet<u32>>();
    check_alone::<TOrdSet<Box<u32>>>();
}

#[test]
fn hash_set_scan() {
    run(|| {
        let set: THashSet<u32> = (0..500).collect();
        let mut items: Vec<u32> = read_only(|tx| set.scan(tx).map(|it| it.copied()).collect());
        items.sort();
        assert_eq!(items, Vec::from_iter(0..500));
    });
}

/// The scripts above are too short to split a branch of plain keys.
#[test]
fn a_tree_of_three_levels_of_branches_grows_and_shrinks() {
    fn grow_and_shrink<K: Datum>(len: u32) {
        let (map, mut model) = (TOrdMap::<K, u32>::new(), Model::new());
        let mut keys = Vec::from_iter(0..len);
        for is_growing in [true, false] {
            for batch in keys.chunks(keys.len() / 12) {
                for &key in batch {
                    let (ours, theirs) = match is_growing {
                        true => (
                            atomically(|tx| map.insert(tx, key.into(), !key)),
                            model.insert(key, !key),
                        ),
                        false => (atomically(|tx| map.remove(tx, &key)), model.remove(&key)),
                    };
                    assert_eq!(ours, theirs);
                }
                assert_eq!(show(&map), show(&model));
                let backward = read_only(|tx| first(len, map.scan_range_rev::<_, u32>(tx, ..)));
                assert_eq!(backward, expect_first(len, model.iter().rev()));
            }
            fastrand::Rng::with_seed(hytm_testkit::seed()).shuffle(&mut keys);
        }
    }
    run(|| {
        grow_and_shrink::<u32>(12_000);
        grow_and_shrink::<Box<u32>>(2_400);
    });
}
