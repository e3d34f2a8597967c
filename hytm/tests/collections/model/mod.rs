//! Each collection against its counterpart in std, on random scripts.

#![allow(
    clippy::unit_arg,
    reason = "`()` is a result to compare like any other"
)]

mod bulk;
mod map_methods;
mod maps;
mod sequences;

use std::borrow::Borrow;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Barrier;
use std::thread;

use hytm::{
    Reader, StmResult, TVar, Transaction, abort, atomically, optionally, read_only, retry,
    try_atomically,
};
use hytm_testkit::property;
use quickcheck::{Arbitrary, Gen};

use crate::support::{interleave, run};

/// An operation that each subject interprets in its own way.
#[derive(Clone, Copy, Debug)]
pub struct Op {
    kind: u8,
    key: u32,
    /// A value, or a count large enough to cross pages, nodes and batches.
    amount: u32,
}

impl Op {
    fn span(self) -> std::ops::Range<u32> {
        self.key..self.key + self.amount
    }
}

impl Arbitrary for Op {
    fn arbitrary(source: &mut Gen) -> Self {
        // Not `u32::arbitrary`, which favours extreme values.
        let mut random = fastrand::Rng::with_seed(u64::arbitrary(source));
        let keys = if random.bool() { 8 } else { 600 };
        Self {
            kind: random.u8(..),
            key: random.u32(..keys),
            amount: random.u32(..150),
        }
    }
}

/// Collections store plain data one way and data with a destructor another.
pub trait Datum:
    Borrow<u32> + Clone + Debug + From<u32> + Hash + Ord + Send + Sync + 'static
{
}
impl Datum for u32 {}
impl Datum for Box<u32> {}

/// A result of any type, as it prints.
type Outcome = String;

fn show(result: impl Debug) -> Outcome {
    format!("{result:?}")
}

pub trait Subject: Sync + Sized {
    type Model: Clone + Send;

    fn start(size: u32) -> (Self, Self::Model);

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome>;

    fn predict(model: &mut Self::Model, op: Op) -> Outcome;

    /// Everything that the queries show.
    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome>;

    fn describe(model: &Self::Model) -> Outcome;

    fn apply_all(&self, tx: &mut Transaction, ops: &[Op]) -> StmResult<Vec<Outcome>> {
        ops.iter().map(|&op| self.apply(tx, op)).collect()
    }

    fn predict_all(model: &mut Self::Model, ops: &[Op]) -> Vec<Outcome> {
        ops.iter().map(|&op| Self::predict(model, op)).collect()
    }

    fn assert_matches(&self, model: &Self::Model) {
        assert_eq!(read_only(|tx| self.observe(tx)), Self::describe(model));
    }
}

/// Transactions of three operations, of which some abort and some are abandoned branches.
fn alone<S: Subject>(size: u8, script: Vec<Op>) {
    let (subject, mut model) = S::start(size.into());
    for ops in script.chunks(3) {
        let mut changed = model.clone();
        let expected = S::predict_all(&mut changed, ops);
        match ops[0].amount % 8 {
            0 => {
                let aborted = try_atomically(|tx| abort::<(), _>(subject.apply_all(tx, ops)?));
                assert_eq!(aborted, Err(expected));
            }
            1 => {
                let branch = |tx: &mut Transaction| subject.apply_all(tx, ops).and(retry::<()>());
                assert_eq!(atomically(|tx| optionally(tx, branch)), None);
            }
            _ => {
                assert_eq!(atomically(|tx| subject.apply_all(tx, ops)), expected);
                model = changed;
            }
        }
    }
    subject.assert_matches(&model);
}

/// One operation commits in the middle of another. A conflict that goes unnoticed shows as
/// results that fit neither order.
fn interleaved<S: Subject>(size: u8, script: Vec<(Op, Op)>) {
    let (subject, mut model) = S::start(size.into());
    for (ours, theirs) in script {
        let both = interleave(|tx| subject.apply(tx, ours), |tx| subject.apply(tx, theirs));
        let state = read_only(|tx| subject.observe(tx));
        let orders = [
            ([theirs, ours], [&both.theirs, &both.ours]),
            ([ours, theirs], [&both.ours, &both.theirs]),
        ];
        let explained = orders.into_iter().find_map(|(ops, results)| {
            let mut next = model.clone();
            let fits = S::predict_all(&mut next, &ops).iter().eq(results);
            (fits && S::describe(&next) == state).then_some(next)
        });
        model = explained.unwrap_or_else(|| panic!("no order explains {ours:?} and {theirs:?}"));
    }
}

/// Threads run freely. Each transaction takes a ticket, which gives the order to replay.
fn racing<S: Subject>(size: u8, scripts: (Vec<Op>, Vec<Op>, Vec<Op>)) {
    let (subject, mut model) = S::start(size.into());
    let (tickets, start) = (TVar::new(0), Barrier::new(3));
    let play = |script: Vec<Op>| {
        start.wait();
        let steps = script.into_iter().map(|op| {
            atomically(|tx| {
                let outcome = subject.apply(tx, op)?;
                let ticket: u32 = tickets.read(tx)?;
                tickets.write(tx, ticket + 1)?;
                Ok((ticket, op, outcome))
            })
        });
        steps.collect::<Vec<_>>()
    };
    let mut history: Vec<_> = thread::scope(|scope| {
        let threads = <[_; 3]>::from(scripts).map(|script| scope.spawn(|| play(script)));
        let histories = threads.into_iter().map(|thread| thread.join().unwrap());
        histories.flatten().collect()
    });
    history.sort_by_key(|&(ticket, ..)| ticket);
    for (_, op, outcome) in history {
        assert_eq!(outcome, S::predict(&mut model, op), "{op:?}");
    }
    subject.assert_matches(&model);
}

fn check<S: Subject + 'static>() {
    run(|| {
        property(20, 120, alone::<S> as fn(_, _));
        property(10, 30, interleaved::<S> as fn(_, _));
        property(5, 40, racing::<S> as fn(_, _));
    });
}
