//! Bulk removal, closing and lazy iteration, mixed with the pushes and pops that they must not upset.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::fmt::Debug;
use std::mem;

use hytm::collections::{Closed, TBroadcast, TPriorityQueue, TQueue, TSubscriber, TVec};
use hytm::{Reader, StmResult, Transaction, optionally, read_only};

use super::{Datum, Op, Outcome, Subject, check, show};

impl Op {
    /// Keeps most items, or for some operations all or none.
    fn keeps(self, item: u32) -> bool {
        self.amount > 120 || item % (self.amount / 8 + 1) != 0
    }

    /// Rare, since little can happen afterwards.
    fn closes(self) -> bool {
        self.amount < 30
    }

    fn head<T>(self, items: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        items.take(self.amount as usize)
    }
}

/// What a receiver gets from a source that `is_closed` or not. `None` means that it waits.
fn received(item: Option<impl Debug>, is_closed: bool) -> Outcome {
    show(item.map(Ok).or(is_closed.then_some(Err(Closed(())))))
}

struct Fifo<D>(TQueue<D>);

impl<D: Datum> Subject for Fifo<D> {
    /// The items, the capacity, and whether it is closed.
    type Model = (VecDeque<u32>, usize, bool);

    fn start(size: u32) -> (Self, Self::Model) {
        let capacity = [1, 3, 17, 40, 400, usize::MAX][size as usize % 6];
        let queue = match capacity {
            usize::MAX => TQueue::unbounded(),
            _ => TQueue::bounded(capacity),
        };
        (Self(queue), (VecDeque::new(), capacity, false))
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let queue = &self.0;
        Ok(match op.kind % 16 {
            0..=3 => {
                let pushed = optionally(tx, |tx| queue.push_or_closed(tx, op.key.into()))?;
                show(pushed.map(|outcome| outcome.map_err(|Closed(item)| item)))
            }
            4..=6 => show(optionally(tx, |tx| queue.pop_or_closed(tx))?),
            7..=9 if !queue.is_closed(tx)? => {
                let items = 0..op.key.min(queue.capacity().unwrap_or(600) as u32);
                show(optionally(tx, |tx| queue.extend(tx, items.map(D::from)))?)
            }
            10 => show(queue.retain(tx, |item| op.keeps(*item.borrow()))?),
            11 => show(queue.clear(tx)?),
            12 => show(queue.drain(tx)?),
            13 if op.closes() => show(queue.close(tx)?),
            14 => show(queue.try_push(tx, op.key.into())?),
            _ => show(op.head(queue.scan(tx)).collect::<StmResult<Vec<_>>>()?),
        })
    }

    fn predict((queue, capacity, closed): &mut Self::Model, op: Op) -> Outcome {
        let room = *capacity - queue.len();
        match op.kind % 16 {
            0..=3 if *closed => show(Some(Err::<(), _>(op.key))),
            0..=3 => show((room > 0).then(|| Ok::<_, ()>(queue.push_back(op.key)))),
            4..=6 => received(queue.pop_front(), *closed),
            7..=9 if !*closed => {
                let items = 0..(op.key as usize).min(*capacity) as u32;
                show((items.len() <= room).then(|| queue.extend(items)))
            }
            10 => show(queue.retain(|&item| op.keeps(item))),
            11 => show(queue.clear()),
            12 => show(mem::take(queue)),
            13 if op.closes() => show(!mem::replace(closed, true)),
            14 => {
                let fits = room > 0 && !*closed;
                show(fits.then(|| queue.push_back(op.key)).ok_or(op.key))
            }
            _ => show(Vec::from_iter(op.head(queue.iter()))),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        let queue = &self.0;
        let states = [
            queue.is_empty(tx)?,
            queue.is_full(tx)?,
            queue.is_closed(tx)?,
        ];
        let items = Vec::from_iter(queue.iter(tx)?);
        Ok(show((states, queue.len(tx)?, items, queue)))
    }

    fn describe((queue, capacity, closed): &Self::Model) -> Outcome {
        let states = [queue.is_empty(), queue.len() == *capacity, *closed];
        show((states, queue.len(), queue, queue))
    }
}

/// Eight numbers share each priority, so the order among equals shows.
#[derive(Clone, Debug, Eq)]
struct Ranked<D: Datum>(D);

impl<D: Datum> Ord for Ranked<D> {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0.borrow() / 8).cmp(&(other.0.borrow() / 8))
    }
}

impl<D: Datum> PartialOrd for Ranked<D> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<D: Datum> PartialEq for Ranked<D> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

fn ranked<D: Datum>(number: u32) -> Ranked<D> {
    Ranked(number.into())
}

fn enqueue(model: &mut VecDeque<Ranked<u32>>, numbers: impl IntoIterator<Item = u32>) {
    for item in numbers.into_iter().map(Ranked) {
        model.insert(model.partition_point(|ahead| *ahead >= item), item);
    }
}

impl<D: Datum> Subject for TPriorityQueue<Ranked<D>> {
    /// The items in the order in which they leave, and whether it is closed.
    type Model = (VecDeque<Ranked<u32>>, bool);

    fn start(size: u32) -> (Self, Self::Model) {
        let (numbers, mut model) = ((0..2 * size).map(|n| n * 37 % 600), VecDeque::new());
        enqueue(&mut model, numbers.clone());
        (numbers.map(ranked).collect(), (model, false))
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        Ok(match op.kind % 16 {
            0 | 1 => show(self.push_or_closed(tx, ranked(op.key))?.map_err(|it| it.0)),
            2 | 3 => show(optionally(tx, |tx| self.pop_or_closed(tx))?),
            4..=7 if !self.is_closed(tx)? => show(self.extend(tx, op.span().map(ranked))?),
            8..=10 => {
                let pops = (0..op.amount).map(|_| self.try_pop(tx));
                show(pops.collect::<StmResult<Vec<_>>>()?)
            }
            11 => show(self.retain(tx, |item| op.keeps(*item.0.borrow()))?),
            12 if op.closes() => show(self.clear(tx)?),
            13 if op.closes() => show(self.close(tx)?),
            _ => show(op.head(self.scan(tx)).collect::<StmResult<Vec<_>>>()?),
        })
    }

    fn predict((queue, closed): &mut Self::Model, op: Op) -> Outcome {
        match op.kind % 16 {
            0 | 1 if *closed => show(Err::<(), _>(Ranked(op.key))),
            0 | 1 => show(Ok::<_, ()>(enqueue(queue, [op.key]))),
            2 | 3 => received(queue.pop_front(), *closed),
            4..=7 if !*closed => show(enqueue(queue, op.span())),
            8..=10 => show(Vec::from_iter((0..op.amount).map(|_| queue.pop_front()))),
            11 => show(queue.retain(|item| op.keeps(item.0))),
            12 if op.closes() => show(queue.clear()),
            13 if op.closes() => show(!mem::replace(closed, true)),
            _ => show(Vec::from_iter(op.head(queue.iter()))),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        let ends = (self.is_empty(tx)?, self.try_peek(tx)?);
        Ok(show((ends, self.len(tx)?, self)))
    }

    fn describe((queue, _): &Self::Model) -> Outcome {
        show(((queue.is_empty(), queue.front()), queue.len(), queue))
    }
}

struct Array(TVec<u32>);

impl Subject for Array {
    type Model = Vec<u32>;

    fn start(size: u32) -> (Self, Vec<u32>) {
        (Self((0..size).collect()), (0..size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let (vec, start, end) = (&self.0, op.key as usize, op.span().end as usize);
        let is_valid = end < vec.len(tx)?;
        Ok(match op.kind % 8 {
            0..=2 => show(vec.extend(tx, op.span())?),
            3 => show(vec.retain(tx, |&item| op.keeps(item))?),
            4 if is_valid => show(vec.drain(tx, start..end)?),
            5 if is_valid => show(vec.drain(tx, ..=end)?),
            6 if is_valid => show(vec.drain(tx, end..)?),
            _ => show(op.head(vec.scan(tx)).collect::<StmResult<Vec<_>>>()?),
        })
    }

    fn predict(vec: &mut Vec<u32>, op: Op) -> Outcome {
        let (start, end) = (op.key as usize, op.span().end as usize);
        let is_valid = end < vec.len();
        match op.kind % 8 {
            0..=2 => show(vec.extend(op.span())),
            3 => show(vec.retain(|&item| op.keeps(item))),
            4 if is_valid => show(vec.drain(start..end).as_slice()),
            5 if is_valid => show(vec.drain(..=end).as_slice()),
            6 if is_valid => show(vec.drain(end..).as_slice()),
            _ => show(Vec::from_iter(op.head(vec.iter()))),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.0.to_vec(tx)?, &self.0)))
    }

    fn describe(vec: &Vec<u32>) -> Outcome {
        show((vec, vec))
    }
}

struct Feed(TBroadcast<u32>, TSubscriber<u32>);

impl Subject for Feed {
    /// The waiting messages, and whether it is closed.
    type Model = (VecDeque<u32>, bool);

    fn start(_: u32) -> (Self, Self::Model) {
        let channel = TBroadcast::new();
        let inbox = read_only(|tx| channel.subscribe(tx));
        (Self(channel, inbox), Default::default())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let Self(channel, inbox) = self;
        Ok(match op.kind % 10 {
            0..=4 => show(channel.send_or_closed(tx, op.key)?.map_err(|it| it.0)),
            5 | 6 => show(optionally(tx, |tx| inbox.recv_or_closed(tx))?),
            7 => show(inbox.clear(tx)?),
            8 if op.closes() => show(channel.close(tx)?),
            _ => show(inbox.scan(tx).take(2).collect::<StmResult<Vec<_>>>()?),
        })
    }

    fn predict((inbox, closed): &mut Self::Model, op: Op) -> Outcome {
        match op.kind % 10 {
            0..=4 => show((!*closed).then(|| inbox.push_back(op.key)).ok_or(op.key)),
            5 | 6 => received(inbox.pop_front(), *closed),
            7 => show(inbox.clear()),
            8 if op.closes() => show(!mem::replace(closed, true)),
            _ => show(Vec::from_iter(inbox.iter().take(2))),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((
            Vec::from_iter(self.1.iter(tx)?),
            self.1.is_closed(tx)?,
        )))
    }

    fn describe(model: &Self::Model) -> Outcome {
        show(model)
    }
}

#[test]
fn queue_of_plain_data() {
    check::<Fifo<u32>>();
}

#[test]
fn queue_of_owned_data() {
    check::<Fifo<Box<u32>>>();
}

#[test]
fn priority_queue_of_plain_data() {
    check::<TPriorityQueue<Ranked<u32>>>();
}

#[test]
fn priority_queue_of_owned_data() {
    check::<TPriorityQueue<Ranked<Box<u32>>>>();
}

#[test]
fn vec() {
    check::<Array>();
}

#[test]
fn broadcast() {
    check::<Feed>();
}
