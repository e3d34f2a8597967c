//! The shared state, the operations on it, and its invariants.

use std::panic;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use fastrand::Rng;
use hytm::collections::{THashMap, TOrdMap, TQueue};
use hytm::{
    Reader, StmResult, TVar, abort, atomically, atomically_timeout, read_only, try_atomically,
};

const ACCOUNTS: usize = 1500;
/// Most transfers stay among these, so that they collide.
const BUSY_ACCOUNTS: usize = 8;
const PARCELS: u32 = 300;

/// The payload of a panic that is part of the test.
pub struct Planned;

static LIVE_PARCELS: AtomicI64 = AtomicI64::new(0);

/// Each is in exactly one collection at any time.
struct Parcel(Box<u32>);

impl Parcel {
    fn new(number: u32) -> Self {
        LIVE_PARCELS.fetch_add(1, Relaxed);
        Self(Box::new(number))
    }
}

impl Clone for Parcel {
    fn clone(&self) -> Self {
        Self::new(*self.0)
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        LIVE_PARCELS.fetch_sub(1, Relaxed);
    }
}

pub struct Shared {
    /// They always sum to zero.
    accounts: Vec<TVar<i64>>,
    ticks: TVar<u64>,
    ticks_committed: AtomicU64,
    warehouse: THashMap<u32, Parcel>,
    van: TQueue<Parcel>,
    doorstep: TOrdMap<u32, Parcel>,
    panics: AtomicU64,
    timeouts: AtomicU64,
    audits: AtomicU64,
}

impl Shared {
    pub fn new() -> Self {
        Self {
            accounts: (0..ACCOUNTS).map(|_| TVar::new(0)).collect(),
            ticks: TVar::new(0),
            ticks_committed: AtomicU64::new(0),
            warehouse: (0..PARCELS)
                .map(|number| (number, Parcel::new(number)))
                .collect(),
            van: TQueue::bounded(4),
            doorstep: TOrdMap::new(),
            panics: AtomicU64::new(0),
            timeouts: AtomicU64::new(0),
            audits: AtomicU64::new(0),
        }
    }

    pub fn step(&self, rng: &mut Rng) {
        match rng.u32(..1000) {
            0 => self.rewrite_all_accounts(),
            1..4 => self.audit(),
            4..9 => self.panic_halfway(rng),
            9..60 => self.abort_halfway(rng),
            60..200 => self.tick(),
            200..500 => self.move_a_parcel(rng),
            _ => self.transfer(rng),
        }
    }

    fn account(&self, rng: &mut Rng) -> &TVar<i64> {
        let among = if rng.u8(..4) == 0 {
            ACCOUNTS
        } else {
            BUSY_ACCOUNTS
        };
        &self.accounts[rng.usize(..among)]
    }

    pub fn transfer(&self, rng: &mut Rng) {
        let (from, to, rate) = (self.account(rng), self.account(rng), self.account(rng));
        atomically(|tx| {
            let amount = rate.read(tx)? % 5 + 1;
            from.modify(tx, |n| n - amount)?;
            to.modify(tx, |n| n + amount)
        });
    }

    pub fn tick(&self) {
        atomically(|tx| self.ticks.modify(tx, |n| n + 1));
        self.ticks_committed.fetch_add(1, Relaxed);
    }

    pub fn rewrite_all_accounts(&self) {
        atomically(|tx| {
            self.accounts
                .iter()
                .try_for_each(|account| account.modify(tx, |n| -n))
        });
    }

    fn panic_halfway(&self, rng: &mut Rng) {
        let (account, number) = (self.account(rng), rng.u32(..PARCELS));
        let outcome = panic::catch_unwind(panic::AssertUnwindSafe(|| {
            atomically::<(), _>(|tx| {
                account.modify(tx, |n| n + 1)?;
                self.warehouse.remove(tx, &number)?;
                panic::panic_any(Planned)
            });
        }));
        assert!(outcome.is_err());
        self.panics.fetch_add(1, Relaxed);
    }

    fn abort_halfway(&self, rng: &mut Rng) {
        let account = self.account(rng);
        let outcome: Result<(), _> = try_atomically(|tx| {
            self.doorstep.insert(tx, PARCELS, Parcel::new(PARCELS))?;
            abort(account.replace(tx, 1)?)
        });
        assert!(outcome.is_err());
    }

    fn move_a_parcel(&self, rng: &mut Rng) {
        let (number, leg) = (rng.u32(..PARCELS), rng.u8(..3));
        let moved = atomically_timeout(Duration::from_micros(30), |tx| match leg {
            0 => self
                .warehouse
                .remove(tx, &number)?
                .map_or(Ok(()), |parcel| self.van.push(tx, parcel)),
            1 => {
                let parcel = self.van.pop(tx)?;
                self.doorstep.insert(tx, *parcel.0, parcel).map(drop)
            }
            _ => match self.doorstep.remove(tx, &number)? {
                Some(parcel) => self.warehouse.insert(tx, number, parcel).map(drop),
                None => Ok(()),
            },
        });
        self.timeouts.fetch_add(u64::from(moved.is_err()), Relaxed);
    }

    /// Asserts from inside the attempt, so that even a discarded one must see a whole state.
    fn check(&self, tx: &mut impl Reader) -> StmResult<()> {
        let total: i64 = self
            .accounts
            .iter()
            .map(|account| account.read(tx))
            .sum::<StmResult<_>>()?;
        assert_eq!(total, 0, "money appeared or vanished");
        let parcels = self.warehouse.len(tx)? + self.van.len(tx)? + self.doorstep.len(tx)?;
        assert_eq!(parcels, PARCELS as usize, "a parcel appeared or vanished");
        Ok(())
    }

    fn audit(&self) {
        read_only(|tx| self.check(tx));
        self.audits.fetch_add(1, Relaxed);
    }

    /// For when no other thread is running.
    pub fn check_at_rest(&self) {
        self.audit();
        assert_eq!(
            self.ticks.read_atomic(),
            self.ticks_committed.load(Relaxed),
            "a tick was lost"
        );
        hytm::flush();
        assert_eq!(
            LIVE_PARCELS.load(Relaxed),
            i64::from(PARCELS),
            "a value leaked or was dropped twice"
        );
    }

    pub fn summary(&self) -> String {
        let [panics, timeouts, audits] =
            [&self.panics, &self.timeouts, &self.audits].map(|count| count.load(Relaxed));
        format!("{panics} panics, {timeouts} timeouts, {audits} audits")
    }
}
