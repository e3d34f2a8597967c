//! Tellers move money between accounts while an auditor checks that none appears or vanishes.

use std::thread;

use hytm::{StmResult, TVar, abort, atomically, guard, read_only, try_atomically};

const ACCOUNTS: usize = 16;
const OPENING_BALANCE: u64 = 100;
const TELLERS: u64 = 4;
const TRANSFERS_EACH: usize = 20_000;

struct InsufficientFunds;

/// Moves the whole amount or nothing.
fn transfer(from: &TVar<u64>, to: &TVar<u64>, amount: u64) -> Result<(), InsufficientFunds> {
    try_atomically(|tx| {
        to.modify(tx, |balance| balance + amount)?;
        match from.read(tx)?.checked_sub(amount) {
            Some(rest) => Ok(from.write(tx, rest)?),
            // Aborting takes back the deposit above.
            None => abort(InsufficientFunds),
        }
    })
}

/// Sums one moment's balances, however many transfers are under way.
fn audit(accounts: &[TVar<u64>]) -> u64 {
    read_only(|tx| {
        accounts
            .iter()
            .map(|account| account.read(tx))
            .sum::<StmResult<_>>()
    })
}

fn main() {
    let accounts: Vec<_> = (0..ACCOUNTS).map(|_| TVar::new(OPENING_BALANCE)).collect();
    let total = audit(&accounts);
    let (open, refused) = (TVar::new(false), TVar::new(0));

    let mut audits = 0;
    thread::scope(|scope| {
        let teller = |seed| {
            // Sleeps until the bank opens.
            atomically(|tx| guard(open.read(tx)?));
            let mut rng = fastrand::Rng::with_seed(seed);
            for _ in 0..TRANSFERS_EACH {
                let (from, to) = (rng.usize(..ACCOUNTS), rng.usize(..ACCOUNTS));
                if transfer(&accounts[from], &accounts[to], rng.u64(1..50)).is_err() {
                    atomically(|tx| refused.modify(tx, |count| count + 1));
                }
            }
        };
        let tellers: Vec<_> = (0..TELLERS)
            .map(|seed| scope.spawn(move || teller(seed)))
            .collect();
        atomically(|tx| open.write(tx, true));
        while !tellers.iter().all(|teller| teller.is_finished()) {
            assert_eq!(audit(&accounts), total, "an audit saw half a transfer");
            audits += 1;
        }
    });

    assert_eq!(audit(&accounts), total, "the total changed");
    let (asked, refused) = (TELLERS as usize * TRANSFERS_EACH, refused.read_atomic());
    println!(
        "{} transfers made, {refused} refused for lack of funds",
        asked - refused
    );
    println!("{audits} audits beside them each found a total of {total}");
}
