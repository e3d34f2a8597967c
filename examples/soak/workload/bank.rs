//! Integers: accounts that always sum to zero, and a counter.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use hytm::{Reader, StmResult, TVar, Transaction, abort, atomically, atomically_timeout, guard};

use crate::activity::doing;

const ACCOUNTS: usize = 1500;
/// Most transfers stay among these, so that they collide.
const BUSY_ACCOUNTS: usize = 8;
const WIDE_WAIT: usize = 200;
/// More than it takes to be given priority.
const PLANNED_CONFLICTS: u32 = 12;

pub struct Bank {
    accounts: Vec<TVar<i64>>,
    ticks: TVar<u64>,
    ticks_committed: AtomicU64,
}

impl Bank {
    pub fn new() -> Self {
        Self {
            accounts: (0..ACCOUNTS).map(|_| TVar::new(0)).collect(),
            ticks: TVar::new(0),
            ticks_committed: AtomicU64::new(0),
        }
    }

    fn busy_account(&self, rng: &mut Rng) -> &TVar<i64> {
        &self.accounts[rng.usize(..BUSY_ACCOUNTS)]
    }

    pub fn account(&self, rng: &mut Rng) -> &TVar<i64> {
        match rng.u8(..4) {
            0 => &self.accounts[rng.usize(..ACCOUNTS)],
            _ => self.busy_account(rng),
        }
    }

    pub fn transfer(&self, rng: &mut Rng) {
        transfer([(); 3].map(|()| self.account(rng)));
    }

    pub fn transfer_among_busy(&self, rng: &mut Rng) {
        transfer([(); 3].map(|()| self.busy_account(rng)));
    }

    pub fn tick(&self) {
        doing(&"tick");
        atomically(|tx| self.ticks.modify(tx, |n| n + 1));
        self.ticks_committed.fetch_add(1, Relaxed);
    }

    pub fn negate_all_accounts(&self) {
        doing(&"negate_all_accounts");
        atomically(|tx| (self.accounts.iter()).try_for_each(|account| account.modify(tx, |n| -n)));
    }

    pub fn rotate_busy_accounts(&self) {
        doing(&"rotate_busy_accounts");
        atomically(|tx| self.rotate(tx));
    }

    fn rotate(&self, tx: &mut Transaction) -> StmResult<()> {
        let mut carried = self.accounts[BUSY_ACCOUNTS - 1].read(tx)?;
        for account in &self.accounts[..BUSY_ACCOUNTS] {
            carried = account.replace(tx, carried)?;
        }
        Ok(())
    }

    /// Gets priority by spoiling its own first attempts.
    pub fn rotate_with_priority(&self) {
        doing(&"rotate_with_priority");
        let (spoiler, mut attempts) = (TVar::new(0), 0);
        atomically(|tx| {
            attempts += 1;
            spoiler.read(tx)?;
            self.rotate(tx)?;
            if attempts <= PLANNED_CONFLICTS {
                spoiler.write_atomic(attempts);
            }
            Ok(())
        });
        assert!(attempts > PLANNED_CONFLICTS, "a stale read was committed");
    }

    /// A transfer with a write in its middle that has to be undone.
    pub fn catch_halfway(&self, rng: &mut Rng) {
        doing(&"catch_halfway");
        let [from, to, spoiled] = [(); 3].map(|()| self.busy_account(rng));
        atomically(|tx| {
            from.modify(tx, |n| n - 1)?;
            let caught: Result<(), _> = tx.catch(|tx| abort(spoiled.replace(tx, 1000)?))?;
            assert_eq!(caught, Err(spoiled.read(tx)?), "a caught write stayed");
            to.modify(tx, |n| n + 1)
        });
    }

    /// Sleeps on many accounts, which others keep writing, for something that never happens.
    pub fn wait_widely(&self, rng: &mut Rng) {
        doing(&"wait_widely");
        let watched = &self.accounts[rng.usize(..ACCOUNTS - WIDE_WAIT)..][..WIDE_WAIT];
        let timeout = Duration::from_micros(rng.u64(..1000));
        let outcome = atomically_timeout(timeout, |tx| guard(sum(watched, tx)? == i64::MAX));
        assert!(outcome.is_err());
    }

    pub fn check(&self, tx: &mut impl Reader) -> StmResult<()> {
        assert_eq!(sum(&self.accounts, tx)?, 0, "money appeared or vanished");
        Ok(())
    }

    pub fn check_at_rest(&self) {
        let committed = self.ticks_committed.load(Relaxed);
        assert_eq!(self.ticks.read_atomic(), committed, "a tick was lost");
    }
}

fn transfer([from, to, rate]: [&TVar<i64>; 3]) {
    doing(&"transfer");
    atomically(|tx| {
        let amount = rate.read(tx)? % 5 + 1;
        from.modify(tx, |n| n - amount)?;
        to.modify(tx, |n| n + amount)
    });
}

pub fn sum(vars: &[TVar<i64>], tx: &mut impl Reader) -> StmResult<i64> {
    vars.iter().map(|var| var.read(tx)).sum()
}
