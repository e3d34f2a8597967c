//! The tables as `BTreeMap`s: bare, under one lock, or cut into ranges with a lock for each.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::convert::Infallible;

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;

use super::Agency;
use super::database::{Booking, Database, Id, Item, Ledger, ROWS, Stock};
use super::task::{Tables, Task};

const KEYS_PER_LOCK: usize = 64;
const LOCKS_PER_TABLE: usize = ROWS as usize / KEYS_PER_LOCK;

/// Maps that the thread has to itself.
pub trait Maps {
    /// See [`Tables::claim`].
    fn lock(&mut self, _items: impl Iterator<Item = Item>) {}

    fn map_of(&mut self, item: Item) -> &mut BTreeMap<Id, Stock>;

    fn customers(&mut self) -> &mut BTreeMap<Id, Vec<Booking>>;
}

pub fn perform(task: &Task, maps: &mut impl Maps) -> Ledger {
    let Ok(ledger) = task.run(maps);
    ledger
}

impl<M: Maps> Tables for M {
    type Conflict = Infallible;

    fn claim(&mut self, items: impl Iterator<Item = Item>) {
        self.lock(items);
    }

    fn stock(&mut self, item: Item) -> Result<Option<Stock>, Infallible> {
        Ok(self.map_of(item).get(&item.id).copied())
    }

    fn update(&mut self, item: Item, change: impl FnOnce(&mut Stock)) -> Result<(), Infallible> {
        self.map_of(item).get_mut(&item.id).map(change);
        Ok(())
    }

    fn replace(
        &mut self,
        item: Item,
        change: impl FnOnce(Option<Stock>) -> Option<Stock>,
    ) -> Result<(), Infallible> {
        match self.map_of(item).entry(item.id) {
            Entry::Occupied(mut row) => match change(Some(*row.get())) {
                Some(stock) => *row.get_mut() = stock,
                None => _ = row.remove(),
            },
            Entry::Vacant(row) => {
                if let Some(stock) = change(None) {
                    row.insert(stock);
                }
            }
        }
        Ok(())
    }

    fn add_bookings(&mut self, customer: Id, bookings: &[Booking]) -> Result<(), Infallible> {
        self.customers()
            .entry(customer)
            .or_default()
            .extend(bookings);
        Ok(())
    }

    fn remove_customer(&mut self, customer: Id) -> Result<Vec<Booking>, Infallible> {
        Ok(self.customers().remove(&customer).unwrap_or_default())
    }
}

impl Maps for Database {
    fn map_of(&mut self, item: Item) -> &mut BTreeMap<Id, Stock> {
        &mut self.items[usize::from(item.kind)]
    }

    fn customers(&mut self) -> &mut BTreeMap<Id, Vec<Booking>> {
        &mut self.customers
    }
}

impl Agency for Mutex<Database> {
    fn perform(&self, task: &Task) -> Ledger {
        perform(task, &mut *self.lock())
    }

    fn into_database(self) -> Database {
        self.into_inner()
    }
}

type Part<V> = CachePadded<Mutex<BTreeMap<Id, V>>>;

/// A task locks its customer's part, then its items' parts in ascending order, and keeps them all
/// until it ends.
pub struct Partitioned {
    items: Vec<Part<Stock>>,
    customers: Vec<Part<Vec<Booking>>>,
}

fn part_of(item: Item) -> usize {
    usize::from(item.kind) * LOCKS_PER_TABLE + usize::from(item.id) / KEYS_PER_LOCK
}

fn split<V>(table: BTreeMap<Id, V>) -> impl Iterator<Item = Part<V>> {
    let mut rows = table.into_iter().peekable();
    (0..LOCKS_PER_TABLE).map(move |part| {
        let next = || rows.next_if(|&(id, _)| usize::from(id) / KEYS_PER_LOCK == part);
        CachePadded::new(Mutex::new(std::iter::from_fn(next).collect()))
    })
}

fn join<V>(parts: impl Iterator<Item = Part<V>>) -> BTreeMap<Id, V> {
    parts
        .flat_map(|part| part.into_inner().into_inner())
        .collect()
}

impl From<Database> for Partitioned {
    fn from(database: Database) -> Self {
        Self {
            items: database.items.into_iter().flat_map(split).collect(),
            customers: split(database.customers).collect(),
        }
    }
}

impl Agency for Partitioned {
    fn perform(&self, task: &Task) -> Ledger {
        let lock = |id| self.customers[usize::from(id) / KEYS_PER_LOCK].lock();
        let mut held = Held {
            all_items: &self.items,
            customers: task.customer().map(lock),
            parts: SmallVec::new(),
            guards: SmallVec::new(),
        };
        perform(task, &mut held)
    }

    fn into_database(self) -> Database {
        let mut parts = self.items.into_iter();
        Database {
            items: std::array::from_fn(|_| join(parts.by_ref().take(LOCKS_PER_TABLE))),
            customers: join(self.customers.into_iter()),
        }
    }
}

/// The locks of one task.
struct Held<'a> {
    all_items: &'a [Part<Stock>],
    customers: Option<MutexGuard<'a, BTreeMap<Id, Vec<Booking>>>>,
    /// In ascending order, with the guard of each at the same place in `guards`.
    parts: SmallVec<[usize; 8]>,
    guards: SmallVec<[MutexGuard<'a, BTreeMap<Id, Stock>>; 8]>,
}

impl Maps for Held<'_> {
    fn lock(&mut self, items: impl Iterator<Item = Item>) {
        self.parts.extend(items.map(part_of));
        self.parts.sort_unstable();
        self.parts.dedup();
        let guards = self.parts.iter().map(|&part| self.all_items[part].lock());
        self.guards.extend(guards);
    }

    fn map_of(&mut self, item: Item) -> &mut BTreeMap<Id, Stock> {
        let at = self.parts.binary_search(&part_of(item));
        &mut self.guards[at.expect("the item was claimed")]
    }

    fn customers(&mut self) -> &mut BTreeMap<Id, Vec<Booking>> {
        self.customers.as_mut().expect("the task has a customer")
    }
}
