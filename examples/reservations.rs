//! A box office keeps three maps consistent while clerks book, cancel and exchange seats.
//!
//! An exchange is just a cancellation and a booking in one transaction: if the new seat is gone,
//! the customer keeps the old one.

use std::thread;

use hytm::collections::{THashMap, TOrdMap};
use hytm::{Reader, StmResult, Transaction, TryResult, abort, read_only, try_atomically};

const SEATS: Seat = 40;
const CUSTOMERS: Customer = 60;
const CLERKS: u64 = 4;
const REQUESTS_EACH: usize = 5000;

type Seat = u32;
type Customer = u32;

enum Refusal {
    SeatTaken,
    AlreadyBooked,
    NotBooked,
}

/// Each seat is in exactly one of `free` and `holder`, and `booking` is the inverse of `holder`.
struct BoxOffice {
    free: TOrdMap<Seat, ()>,
    holder: THashMap<Seat, Customer>,
    booking: THashMap<Customer, Seat>,
}

impl BoxOffice {
    fn book(&self, tx: &mut Transaction, customer: Customer, seat: Seat) -> TryResult<(), Refusal> {
        if self.booking.insert(tx, customer, seat)?.is_some() {
            return abort(Refusal::AlreadyBooked);
        }
        if self.free.remove(tx, &seat)?.is_none() {
            return abort(Refusal::SeatTaken);
        }
        self.holder.insert(tx, seat, customer)?;
        Ok(())
    }

    fn cancel(&self, tx: &mut Transaction, customer: Customer) -> TryResult<(), Refusal> {
        let Some(seat) = self.booking.remove(tx, &customer)? else {
            return abort(Refusal::NotBooked);
        };
        self.holder.remove(tx, &seat)?;
        self.free.insert(tx, seat, ())?;
        Ok(())
    }

    fn exchange(
        &self,
        tx: &mut Transaction,
        customer: Customer,
        seat: Seat,
    ) -> TryResult<(), Refusal> {
        self.cancel(tx, customer)?;
        self.book(tx, customer, seat)
    }

    /// Returns the number of seats sold, or panics if the maps disagree.
    fn audit(&self, tx: &mut impl Reader) -> StmResult<usize> {
        let mut sold = 0;
        for seat in 0..SEATS {
            let holder = self.holder.get(tx, &seat)?;
            let is_free = self.free.get(tx, &seat)?.is_some();
            assert_eq!(
                is_free,
                holder.is_none(),
                "seat {seat} must be either free or sold"
            );
            if let Some(customer) = holder {
                assert_eq!(
                    self.booking.get(tx, &customer)?,
                    Some(seat),
                    "customer {customer}"
                );
                sold += 1;
            }
        }
        assert_eq!(self.booking.len(tx)?, sold, "a booking has no seat");
        Ok(sold)
    }

    /// Serves random requests. Returns how many bookings, cancellations and exchanges were made.
    fn serve(&self, seed: u64) -> [usize; 3] {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut made = [0; 3];
        for served in 0..REQUESTS_EACH {
            let (kind, customer, seat) = (rng.usize(..3), rng.u32(..CUSTOMERS), rng.u32(..SEATS));
            let outcome = try_atomically(|tx| match kind {
                0 => self.book(tx, customer, seat),
                1 => self.cancel(tx, customer),
                _ => self.exchange(tx, customer, seat),
            });
            made[kind] += usize::from(outcome.is_ok());
            if served % 100 == 0 {
                read_only(|tx| self.audit(tx));
            }
        }
        made
    }
}

fn main() {
    let office = &BoxOffice {
        free: (0..SEATS).map(|seat| (seat, ())).collect(),
        holder: THashMap::new(),
        booking: THashMap::new(),
    };
    let made: Vec<_> = thread::scope(|scope| {
        let clerks: Vec<_> = (0..CLERKS)
            .map(|seed| scope.spawn(move || office.serve(seed)))
            .collect();
        clerks
            .into_iter()
            .map(|clerk| clerk.join().unwrap())
            .collect()
    });

    let [booked, cancelled, exchanged] =
        [0, 1, 2].map(|kind| made.iter().map(|made| made[kind]).sum::<usize>());
    let sold = read_only(|tx| office.audit(tx));
    assert_eq!(
        sold,
        booked - cancelled,
        "a refused request changed something"
    );
    println!("{booked} bookings, {cancelled} cancellations and {exchanged} exchanges");
    println!("{sold} of {SEATS} seats are sold, and the three maps agree");
}
