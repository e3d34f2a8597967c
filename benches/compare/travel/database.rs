//! The rows and tables, and the audit that they must pass after a run.

use std::collections::BTreeMap;
use std::ops::{AddAssign, Range};

use fastrand::Rng;

pub const ROWS: u16 = 16_384;
/// Cars, rooms and flights.
pub const KINDS: usize = 3;
/// Places come and go this many at a time.
pub const LOT: u16 = 100;
pub const PRICES: Range<u16> = 50..500;

pub type Id = u16;

#[derive(Clone, Copy, Debug)]
pub struct Item {
    pub kind: u8,
    pub id: Id,
}

#[derive(Clone, Copy, Debug)]
pub struct Stock {
    pub places: u16,
    pub booked: u16,
    pub price: u16,
}

#[derive(Clone, Copy, Debug)]
pub struct Booking {
    pub item: Item,
    pub price: u16,
}

/// By how much tasks say that they changed the database.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ledger {
    pub places: i64,
    pub owed: i64,
}

impl AddAssign for Ledger {
    fn add_assign(&mut self, other: Self) {
        self.places += other.places;
        self.owed += other.owed;
    }
}

#[derive(Debug, Default)]
pub struct Database {
    pub items: [BTreeMap<Id, Stock>; KINDS],
    pub customers: BTreeMap<Id, Vec<Booking>>,
}

impl Database {
    /// The same full tables each time, and their opening balance.
    pub fn stocked() -> (Self, Ledger) {
        let mut rng = Rng::with_seed(1);
        let mut row = |id| {
            let (places, price) = (LOT * rng.u16(1..=5), rng.u16(PRICES));
            (
                id,
                Stock {
                    places,
                    booked: 0,
                    price,
                },
            )
        };
        let database = Self {
            items: std::array::from_fn(|_| (0..ROWS).map(&mut row).collect()),
            customers: (0..ROWS).map(|id| (id, Vec::new())).collect(),
        };
        let opening = database.balance();
        (database, opening)
    }

    /// Checks the tables against each other, and against what the tasks reported.
    pub fn audit(&self, reported: Ledger) -> Result<(), String> {
        let mut held = vec![[0; KINDS]; ROWS.into()];
        for Booking { item, .. } in self.bookings() {
            held[usize::from(item.id)][usize::from(item.kind)] += 1;
        }
        for (id, held) in (0..).zip(held) {
            for (table, held) in self.items.iter().zip(held) {
                let (places, booked) = table.get(&id).map_or((0, 0), |it| (it.places, it.booked));
                if u32::from(booked) != held || booked > places {
                    return Err(format!(
                        "item {id} has {booked} of {places} places booked, and customers hold {held}"
                    ));
                }
            }
        }
        match self.balance() {
            found if found == reported => Ok(()),
            found => Err(format!(
                "the tables hold {found:?}, but the tasks left {reported:?}"
            )),
        }
    }

    fn bookings(&self) -> impl Iterator<Item = &Booking> {
        self.customers.values().flatten()
    }

    fn balance(&self) -> Ledger {
        let stocks = self.items.iter().flat_map(BTreeMap::values);
        Ledger {
            places: stocks.map(|stock| i64::from(stock.places)).sum(),
            owed: self.bookings().map(|it| i64::from(it.price)).sum(),
        }
    }
}
