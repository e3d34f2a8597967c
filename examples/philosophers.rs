//! Dining philosophers. Each takes both forks in one transaction, so there is no lock order to get
//! right and nobody holds one fork while waiting for the other.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use hytm::{StmResult, TVar, Transaction, atomically, guard};

const PHILOSOPHERS: usize = 5;
const MEALS: usize = 200;

#[derive(Default)]
struct Fork {
    taken: TVar<bool>,
    uses: TVar<usize>,
}

impl Fork {
    /// Waits until the fork is free. Two calls in one transaction wait until both are.
    fn take(&self, tx: &mut Transaction) -> StmResult<()> {
        guard(!self.taken.read(tx)?)?;
        self.taken.write(tx, true)
    }

    fn put_down(&self, tx: &mut Transaction) -> StmResult<()> {
        self.uses.modify(tx, |uses| uses + 1)?;
        self.taken.write(tx, false)
    }
}

fn main() {
    let forks: [Fork; PHILOSOPHERS] = Default::default();
    // A witness outside the transactions, to check them.
    let eating: [AtomicBool; PHILOSOPHERS] = Default::default();

    let dine = |seat: usize| {
        let (previous, next) = (
            (seat + PHILOSOPHERS - 1) % PHILOSOPHERS,
            (seat + 1) % PHILOSOPHERS,
        );
        let (left, right) = (&forks[seat], &forks[next]);
        let mut clashes = 0;
        for _ in 0..MEALS {
            atomically(|tx| {
                left.take(tx)?;
                right.take(tx)
            });
            eating[seat].store(true, SeqCst);
            thread::sleep(Duration::from_micros(100));
            clashes += usize::from(eating[previous].load(SeqCst) || eating[next].load(SeqCst));
            eating[seat].store(false, SeqCst);
            atomically(|tx| {
                left.put_down(tx)?;
                right.put_down(tx)
            });
        }
        assert_eq!(
            clashes, 0,
            "philosopher {seat} ate at the same time as a neighbour"
        );
    };
    thread::scope(|scope| {
        for seat in 0..PHILOSOPHERS {
            scope.spawn(move || dine(seat));
        }
    });

    for fork in &forks {
        assert_eq!(fork.uses.read_atomic(), 2 * MEALS, "a fork missed a meal");
    }
    println!("{PHILOSOPHERS} philosophers ate {MEALS} meals each, never at once with a neighbour");
    println!(
        "they slept {} times waiting for forks",
        hytm::stats().sleeps
    );
}
