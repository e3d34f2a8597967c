//! A travel agency's database, after the description of `vacation` in the STAMP suite
//! (Cao Minh, Chung, Kozyrakis and Olukotun, IISWC 2008).
//!
//! Cars, rooms, flights and customers are four ordered maps. Every member runs the same
//! [`Task`]s, each of which must be atomic.

mod database;
mod locked;
mod task;
mod transactional;

use fastrand::Rng;
use hytm_workbench::compare::{Member, Runner, Worker};
use parking_lot::Mutex;

use crate::Family;
use database::{Database, Ledger};
use locked::Partitioned;
use task::{Mix, Task};
use transactional::Transactional;

const DESCRIPTION: &str = "Each operation is one task on four ordered maps of 16,384 rows: it \
    prices a few cars, rooms and flights and books the cheapest of each, bills and removes a \
    customer, or changes what is on offer.";

/// STAMP's two settings, low contention first.
const MIXES: [Mix; 2] = [
    Mix {
        items: 2,
        percent_of_rows: 90,
        percent_reserving: 98,
    },
    Mix {
        items: 4,
        percent_of_rows: 60,
        percent_reserving: 90,
    },
];

pub fn members() -> Vec<Member> {
    let low = rivals::<0>(Family("Travel reservations, low contention", &[]));
    let high = rivals::<1>(Family("Travel reservations, high contention", &[]));
    low.chain(high)
        .map(|member| member.described(DESCRIPTION))
        .collect()
}

fn rivals<const MIX: usize>(family: Family) -> impl Iterator<Item = Member> {
    let others = [
        family.classic("a Mutex per 64 keys, in order", shared::<Partitioned, MIX>),
        family.classic("one Mutex", shared::<Mutex<Database>, MIX>),
        family.sequential(sequential::<MIX>),
    ];
    family
        .policies(shared::<Transactional, MIX>)
        .into_iter()
        .chain(others)
}

/// The database in a form that threads can share.
trait Agency: From<Database> + Sync {
    fn perform(&self, task: &Task) -> Ledger;

    fn into_database(self) -> Database;
}

fn shared<A: Agency, const MIX: usize>(runner: &Runner) -> Result<(), String> {
    let (database, opening) = Database::stocked();
    let (agency, ledger) = (A::from(database), Mutex::new(opening));
    runner.run(&|worker| {
        let own = serve_clients(worker, MIXES[MIX], |task| agency.perform(task));
        *ledger.lock() += own;
    });
    agency.into_database().audit(ledger.into_inner())
}

fn sequential<const MIX: usize>(runner: &Runner) -> Result<(), String> {
    let state = Mutex::new(Database::stocked());
    runner.run(&|worker| {
        // Taken once, before the clock starts.
        let (database, ledger) = &mut *state.lock();
        *ledger += serve_clients(worker, MIXES[MIX], |task| locked::perform(task, database));
    });
    let (database, ledger) = state.into_inner();
    database.audit(ledger)
}

fn serve_clients(
    worker: &mut Worker,
    mix: Mix,
    mut perform: impl FnMut(&Task) -> Ledger,
) -> Ledger {
    let mut rng = Rng::with_seed(!(worker.index as u64));
    let mut ledger = Ledger::default();
    worker.repeat(|_, _| ledger += perform(&mix.task(&mut rng)));
    ledger
}
