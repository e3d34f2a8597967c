//! The tables as `TOrdMap`s, with one transaction for each task.

use std::collections::BTreeMap;

use hytm::collections::TOrdMap;
use hytm::{StmError, StmResult, Transaction, atomically, read_only};

use super::Agency;
use super::database::{Booking, Database, Id, Item, KINDS, Ledger, Stock};
use super::task::{Tables, Task};

pub struct Transactional {
    items: [TOrdMap<Id, Stock>; KINDS],
    customers: TOrdMap<Id, Vec<Booking>>,
}

impl From<Database> for Transactional {
    fn from(database: Database) -> Self {
        Self {
            items: database.items.map(TOrdMap::from),
            customers: database.customers.into(),
        }
    }
}

impl Agency for Transactional {
    fn perform(&self, task: &Task) -> Ledger {
        atomically(|tx| task.run(&mut Attempt { maps: self, tx }))
    }

    fn into_database(self) -> Database {
        Database {
            items: self.items.each_ref().map(copy),
            customers: copy(&self.customers),
        }
    }
}

fn copy<V: Clone + Send + Sync + 'static>(map: &TOrdMap<Id, V>) -> BTreeMap<Id, V> {
    read_only(|tx| Ok(map.iter(tx)?.map(|(&id, row)| (id, row.clone())).collect()))
}

struct Attempt<'a, 'tx> {
    maps: &'a Transactional,
    tx: &'a mut Transaction<'tx>,
}

impl Tables for Attempt<'_, '_> {
    type Conflict = StmError;

    fn stock(&mut self, item: Item) -> StmResult<Option<Stock>> {
        self.maps.items[usize::from(item.kind)].get(self.tx, &item.id)
    }

    fn update(&mut self, item: Item, change: impl FnOnce(&mut Stock)) -> StmResult<()> {
        let table = &self.maps.items[usize::from(item.kind)];
        table.update(self.tx, &item.id, change).map(drop)
    }

    fn replace(
        &mut self,
        item: Item,
        change: impl FnOnce(Option<Stock>) -> Option<Stock>,
    ) -> StmResult<()> {
        let table = &self.maps.items[usize::from(item.kind)];
        match change(table.get(self.tx, &item.id)?) {
            Some(stock) => table.put(self.tx, item.id, stock)?,
            None => table.delete(self.tx, &item.id)?,
        };
        Ok(())
    }

    fn add_bookings(&mut self, customer: Id, bookings: &[Booking]) -> StmResult<()> {
        let customers = &self.maps.customers;
        // Cloning the list and then pushing would allocate twice.
        let held = customers.get_ref(self.tx, &customer)?;
        let all = [held.map_or(&[][..], Vec::as_slice), bookings].concat();
        customers.put(self.tx, customer, all).map(drop)
    }

    fn remove_customer(&mut self, customer: Id) -> StmResult<Vec<Booking>> {
        Ok(self
            .maps
            .customers
            .remove(self.tx, &customer)?
            .unwrap_or_default())
    }
}
