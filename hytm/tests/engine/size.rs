//! No limit on transactions, chains or threads. Quadratic cost would miss the deadline.

use std::sync::Barrier;
use std::thread;

use hytm::{TVar, atomically, optionally, retry};
use hytm_testkit::scaled;

use crate::support::{Census, Tracked, elsewhere, guarded};

#[test]
fn one_transaction_takes_a_million_variables() {
    let vars: Vec<_> = (0..1_000_000_u64).map(TVar::new).collect();
    let sum = guarded(|| {
        atomically(|tx| {
            vars[..1000]
                .iter()
                .try_for_each(|var| var.modify(tx, |n| n + 1))?;
            optionally(tx, |tx| {
                vars[..5000]
                    .iter()
                    .try_for_each(|var| var.write(tx, 0))
                    .and(retry::<()>())
            })?;
            vars[1000..]
                .iter()
                .try_for_each(|var| var.modify(tx, |n| n + 1))?;
            vars.iter().map(|var| var.read(tx)).sum::<Result<u64, _>>()
        })
    });
    assert_eq!(sum, 500_000_500_000);
    assert!(
        vars.iter()
            .zip(1..)
            .all(|(var, expected)| var.read_atomic() == expected)
    );
}

#[test]
fn a_chain_of_a_million_drops_on_a_small_stack() {
    struct Link {
        _next: Option<TVar<Link>>,
        _last: Option<Tracked>,
    }
    let census = Census::default();
    let end = TVar::new(Link {
        _next: None,
        _last: Some(census.make(0)),
    });
    let head = (0..1_000_000).fold(end, |next, _| {
        TVar::new(Link {
            _next: Some(next),
            _last: None,
        })
    });
    guarded(|| {
        thread::Builder::new()
            .stack_size(128 << 10)
            .spawn(|| drop(head))
            .unwrap()
            .join()
            .unwrap();
        assert_eq!(census.alive_after_flush(), 0);
    });
}

#[test]
fn more_threads_come_and_go_than_may_be_alive() {
    let (counter, threads) = (TVar::new(0), scaled(17_000, 50));
    guarded(|| {
        (0..threads).for_each(|_| elsewhere(|| atomically(|tx| counter.modify(tx, |n| n + 1))))
    });
    assert_eq!(counter.read_atomic(), threads);
}

#[test]
fn more_threads_are_alive_than_a_stamp_can_name() {
    let (a, b, all_registered) = (TVar::new(0), TVar::new(0), Barrier::new(700));
    let work = || {
        for round in 0..5 {
            atomically(|tx| {
                assert_eq!(a.read(tx)?, b.read(tx)?);
                a.modify(tx, |n| n + 1)?;
                b.modify(tx, |n| n + 1)
            });
            if round == 0 {
                all_registered.wait();
            }
        }
    };
    guarded(|| thread::scope(|scope| (0..700).for_each(|_| drop(scope.spawn(work)))));
    assert_eq!((a.read_atomic(), b.read_atomic()), (3500, 3500));
}
