//! What clients ask for, written once over any [`Tables`].

use fastrand::Rng;
use smallvec::SmallVec;

use super::database::{Booking, Id, Item, KINDS, LOT, Ledger, PRICES, ROWS, Stock};

/// One task's view of the database.
pub trait Tables {
    /// Why the task has to start again.
    type Conflict;

    /// Called once, before any item is used, with every item that may be.
    fn claim(&mut self, _items: impl Iterator<Item = Item>) {}

    fn stock(&mut self, item: Item) -> Result<Option<Stock>, Self::Conflict>;

    /// Changes the item's row, if it has one.
    fn update(&mut self, item: Item, change: impl FnOnce(&mut Stock))
    -> Result<(), Self::Conflict>;

    /// Replaces, adds or removes the item's row.
    fn replace(
        &mut self,
        item: Item,
        change: impl FnOnce(Option<Stock>) -> Option<Stock>,
    ) -> Result<(), Self::Conflict>;

    /// Adds the customer too, if there is none.
    fn add_bookings(&mut self, customer: Id, bookings: &[Booking]) -> Result<(), Self::Conflict>;

    fn remove_customer(&mut self, customer: Id) -> Result<Vec<Booking>, Self::Conflict>;
}

type Items = SmallVec<[Item; 4]>;

pub enum Task {
    /// Books the cheapest of each kind that has a place free.
    Reserve { customer: Id, items: Items },
    /// Bills a customer, frees their places and forgets them.
    CheckOut { customer: Id },
    /// Adds a lot to each item, at a new price.
    Offer { items: Items, price: u16 },
    /// Takes up to a lot of free places from each item, and removes one that has none left.
    Withdraw { items: Items },
}

/// How tasks are drawn.
#[derive(Clone, Copy)]
pub struct Mix {
    pub items: usize,
    pub percent_of_rows: u32,
    /// Of the other tasks, half check out, a quarter offer and a quarter withdraw.
    pub percent_reserving: u32,
}

impl Mix {
    #[inline]
    pub fn task(self, rng: &mut Rng) -> Task {
        let rows = (u32::from(ROWS) * self.percent_of_rows / 100) as Id;
        let customer = rng.u16(..rows);
        let item = |_| Item {
            kind: rng.u8(..KINDS as u8),
            id: rng.u16(..rows),
        };
        let items = (0..self.items).map(item).collect();
        if rng.u32(..100) < self.percent_reserving {
            return Task::Reserve { customer, items };
        }
        match rng.u8(..4) {
            0 => Task::Offer {
                items,
                price: rng.u16(PRICES),
            },
            1 => Task::Withdraw { items },
            _ => Task::CheckOut { customer },
        }
    }
}

impl Task {
    pub fn customer(&self) -> Option<Id> {
        match *self {
            Self::Reserve { customer, .. } | Self::CheckOut { customer } => Some(customer),
            Self::Offer { .. } | Self::Withdraw { .. } => None,
        }
    }

    pub fn run<T: Tables>(&self, tables: &mut T) -> Result<Ledger, T::Conflict> {
        match self {
            Self::Reserve { customer, items } => reserve(tables, *customer, items),
            Self::CheckOut { customer } => check_out(tables, *customer),
            Self::Offer { items, price } => restock(tables, items, |stock| {
                let (places, booked) = stock.map_or((0, 0), |it| (it.places, it.booked));
                Some(Stock {
                    places: places.saturating_add(LOT),
                    booked,
                    price: *price,
                })
            }),
            Self::Withdraw { items } => restock(tables, items, |stock| {
                let stock = stock?;
                let places = stock.places.saturating_sub(LOT).max(stock.booked);
                (places > 0).then_some(Stock { places, ..stock })
            }),
        }
    }
}

fn reserve<T: Tables>(tables: &mut T, customer: Id, items: &[Item]) -> Result<Ledger, T::Conflict> {
    tables.claim(items.iter().copied());
    let mut cheapest = [None::<Booking>; KINDS];
    for &item in items {
        let best = &mut cheapest[usize::from(item.kind)];
        let free = tables.stock(item)?.filter(|it| it.booked < it.places);
        if let Some(Stock { price, .. }) = free {
            if best.is_none_or(|best| price < best.price) {
                *best = Some(Booking { item, price });
            }
        }
    }
    let bookings: SmallVec<[Booking; KINDS]> = cheapest.into_iter().flatten().collect();
    if !bookings.is_empty() {
        tables.add_bookings(customer, &bookings)?;
    }
    count_bookings(tables, &bookings, 1)
}

fn check_out<T: Tables>(tables: &mut T, customer: Id) -> Result<Ledger, T::Conflict> {
    let bookings = tables.remove_customer(customer)?;
    tables.claim(bookings.iter().map(|booking| booking.item));
    count_bookings(tables, &bookings, -1)
}

/// Takes a place for each booking, or with a `step` of -1 frees one.
fn count_bookings<T: Tables>(
    tables: &mut T,
    bookings: &[Booking],
    step: i16,
) -> Result<Ledger, T::Conflict> {
    let mut ledger = Ledger::default();
    for booking in bookings {
        tables.update(booking.item, |stock| {
            stock.booked = stock.booked.wrapping_add_signed(step);
        })?;
        ledger.owed += i64::from(step) * i64::from(booking.price);
    }
    Ok(ledger)
}

fn restock<T: Tables>(
    tables: &mut T,
    items: &[Item],
    change: impl Fn(Option<Stock>) -> Option<Stock>,
) -> Result<Ledger, T::Conflict> {
    let places = |stock: Option<Stock>| stock.map_or(0, |it| i64::from(it.places));
    let mut ledger = Ledger::default();
    tables.claim(items.iter().copied());
    for &item in items {
        tables.replace(item, |old| {
            let new = change(old);
            ledger.places += places(new) - places(old);
            new
        })?;
    }
    Ok(ledger)
}
