//! Boxed values with destructors, moved among collections by threads and tasks.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use fastrand::Rng;
use hytm::collections::{THashMap, TOrdMap, TQueue};
use hytm::{
    Reader, StmResult, TVar, Transaction, atomically, atomically_async, atomically_timeout,
    atomically_timeout_async,
};

use crate::activity::doing;
use crate::executor::{block_on, poll_and_drop};

pub const PARCELS: u32 = 300;
const SHELVES: usize = 2;
const PATIENCE: Duration = Duration::from_micros(30);

static LIVE_PARCELS: AtomicI64 = AtomicI64::new(0);

/// Each is in exactly one place at any time.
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

pub struct Post {
    warehouse: THashMap<u32, Parcel>,
    van: TQueue<Parcel>,
    doorstep: TOrdMap<u32, Parcel>,
    /// Two further parcels, numbered 0 and 1.
    shelves: [TVar<Parcel>; SHELVES],
    pub timeouts: AtomicU64,
    pub cancellations: AtomicU64,
}

impl Post {
    pub fn new() -> Self {
        Self {
            warehouse: (0..PARCELS)
                .map(|number| (number, Parcel::new(number)))
                .collect(),
            van: TQueue::bounded(4),
            doorstep: TOrdMap::new(),
            shelves: [0, 1].map(|number| TVar::new(Parcel::new(number))),
            timeouts: AtomicU64::new(0),
            cancellations: AtomicU64::new(0),
        }
    }

    pub fn move_a_parcel(&self, rng: &mut Rng) {
        let (number, leg) = (rng.u32(..PARCELS), rng.u8(..3));
        let carry = |tx: &mut Transaction| self.carry(tx, number, leg);
        let (gave_up, count) = match rng.u8(..8) {
            0 => {
                doing(&"move_a_parcel in a task with a timeout");
                let moved = block_on(atomically_timeout_async(PATIENCE, carry));
                (moved.is_err(), &self.timeouts)
            }
            1..4 => {
                doing(&"move_a_parcel in a task that is cancelled");
                let moved = poll_and_drop(atomically_async(carry), rng.u32(1..4));
                (moved.is_none(), &self.cancellations)
            }
            _ => {
                doing(&"move_a_parcel");
                (atomically_timeout(PATIENCE, carry).is_err(), &self.timeouts)
            }
        };
        count.fetch_add(u64::from(gave_up), Relaxed);
    }

    fn carry(&self, tx: &mut Transaction, number: u32, leg: u8) -> StmResult<()> {
        match leg {
            0 => (self.warehouse.remove(tx, &number)?)
                .map_or(Ok(()), |parcel| self.van.push(tx, parcel)),
            1 => {
                let parcel = self.van.pop(tx)?;
                self.doorstep.insert(tx, *parcel.0, parcel).map(drop)
            }
            _ => match self.doorstep.remove(tx, &number)? {
                Some(parcel) => self.warehouse.insert(tx, number, parcel).map(drop),
                None => Ok(()),
            },
        }
    }

    pub fn swap_shelves(&self) {
        doing(&"swap_shelves");
        let [left, right] = &self.shelves;
        atomically(|tx| {
            let parcel = left.read(tx)?;
            let other = right.replace(tx, parcel)?;
            left.write(tx, other)
        });
    }

    /// Breaks the invariant, for an attempt that will not commit.
    pub fn lose(&self, tx: &mut Transaction, number: u32) -> StmResult<()> {
        self.warehouse.remove(tx, &number).map(drop)
    }

    /// As `lose`, the other way.
    pub fn forge(&self, tx: &mut Transaction) -> StmResult<()> {
        (self.doorstep.insert(tx, PARCELS, Parcel::new(PARCELS))).map(drop)
    }

    pub fn check(&self, tx: &mut impl Reader) -> StmResult<()> {
        let parcels = self.warehouse.len(tx)? + self.van.len(tx)? + self.doorstep.len(tx)?;
        assert_eq!(parcels, PARCELS as usize, "a parcel appeared or vanished");
        let [left, right] = &self.shelves;
        let shelved = *left.read_ref(tx)?.0 + *right.read_ref(tx)?.0;
        assert_eq!(shelved, 1, "a parcel is on both shelves");
        Ok(())
    }

    pub fn check_after_flush(&self) {
        assert_eq!(
            LIVE_PARCELS.load(Relaxed),
            i64::from(PARCELS) + SHELVES as i64,
            "a value leaked or was dropped twice"
        );
    }
}
