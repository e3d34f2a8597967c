//! The queues, the array, the channel, the slot and the semaphore.

use std::collections::{BinaryHeap, VecDeque};
use std::mem;

use hytm::collections::{TBroadcast, TMVar, TPriorityQueue, TQueue, TSemaphore, TSubscriber, TVec};
use hytm::{Reader, StmResult, TVar, Transaction, optionally, read_only};

use super::{Datum, Op, Outcome, Subject, check, show};

impl<D: Datum> Subject for TQueue<D> {
    /// The items and the capacity.
    type Model = (VecDeque<u32>, usize);

    fn start(size: u32) -> (Self, Self::Model) {
        if size % 3 == 0 {
            return (
                (0..size).map(D::from).collect(),
                ((0..size).collect(), usize::MAX),
            );
        }
        let capacity = [1, 2, 15, 16, 17, 32, 33, 100][size as usize % 8];
        (Self::bounded(capacity), (VecDeque::new(), capacity))
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        Ok(match op.kind % 12 {
            0 | 1 => show(optionally(tx, |tx| self.push(tx, op.key.into()))?),
            2 | 3 => show(optionally(tx, |tx| self.pop(tx))?),
            4 | 5 => {
                let pushes = op.span().map(|item| self.try_push(tx, item.into()));
                show(pushes.collect::<StmResult<Vec<_>>>()?)
            }
            6 | 7 => {
                let pops = (0..op.amount / 2).map(|_| self.try_pop(tx));
                show(pops.collect::<StmResult<Vec<_>>>()?)
            }
            8 => show((self.try_peek(tx)?, optionally(tx, |tx| self.peek(tx))?)),
            9 => show((self.is_empty(tx)?, self.is_full(tx)?)),
            10 => {
                let items = op.span().take(self.capacity().unwrap_or(50).min(50));
                show(optionally(tx, |tx| {
                    self.extend(tx, items.clone().map(D::from))
                })?)
            }
            _ => show(self.drain(tx)?),
        })
    }

    fn predict((queue, capacity): &mut Self::Model, op: Op) -> Outcome {
        let room = *capacity - queue.len();
        match op.kind % 12 {
            0 | 1 => show((room > 0).then(|| queue.push_back(op.key))),
            2 | 3 => show(queue.pop_front()),
            4 | 5 => {
                queue.extend(op.span().take(room));
                let result = |(nth, item)| if nth < room { Ok(()) } else { Err(item) };
                show(Vec::from_iter(op.span().enumerate().map(result)))
            }
            6 | 7 => show(Vec::from_iter(
                (0..op.amount / 2).map(|_| queue.pop_front()),
            )),
            8 => show((queue.front(), queue.front())),
            9 => show((queue.is_empty(), room == 0)),
            10 => {
                let items = op.span().take(50.min(*capacity));
                show((items.len() <= room).then(|| queue.extend(items)))
            }
            _ => show(mem::take(queue)),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.len(tx)?, Vec::from_iter(self.iter(tx)?), self)))
    }

    fn describe((queue, _): &Self::Model) -> Outcome {
        show((queue.len(), queue, queue))
    }
}

impl Subject for TPriorityQueue<u32> {
    type Model = BinaryHeap<u32>;

    fn start(size: u32) -> (Self, Self::Model) {
        let items = (0..size).map(|n| n % 50);
        (items.clone().collect(), items.collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        Ok(match op.kind % 8 {
            0 | 1 => show(self.push(tx, op.key)?),
            2 => show(optionally(tx, |tx| self.pop(tx))?),
            3 => show(self.extend(tx, op.span().step_by(3))?),
            4 => {
                let pops = (0..op.amount / 3).map(|_| self.try_pop(tx));
                show(pops.collect::<StmResult<Vec<_>>>()?)
            }
            5 if op.amount < 20 => show(self.drain(tx)?),
            _ => show((optionally(tx, |tx| self.peek(tx))?, self.is_empty(tx)?)),
        })
    }

    fn predict(heap: &mut Self::Model, op: Op) -> Outcome {
        match op.kind % 8 {
            0 | 1 => show(heap.push(op.key)),
            2 => show(heap.pop()),
            3 => show(heap.extend(op.span().step_by(3))),
            4 => show(Vec::from_iter((0..op.amount / 3).map(|_| heap.pop()))),
            5 if op.amount < 20 => show(Vec::from_iter(std::iter::from_fn(|| heap.pop()))),
            _ => show((heap.peek(), heap.is_empty())),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.len(tx)?, Vec::from_iter(self.iter(tx)?.rev()))))
    }

    fn describe(heap: &Self::Model) -> Outcome {
        show((heap.len(), heap.clone().into_sorted_vec()))
    }
}

impl Subject for TVec<u32> {
    type Model = Vec<u32>;

    fn start(size: u32) -> (Self, Vec<u32>) {
        ((0..size).collect(), (0..size).collect())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let (index, other) = (op.key as usize, op.amount as usize);
        let is_valid = self.get_ref(tx, index.max(other))?.is_some();
        Ok(match op.kind % 12 {
            0 => show(self.push(tx, op.key)?),
            1 => show(self.pop(tx)?),
            2 | 3 => show(self.extend(tx, op.span())?),
            4 => show(self.truncate(tx, index)?),
            5 if is_valid => show(self.set(tx, index, op.amount)?),
            6 if is_valid => show(self.swap(tx, index, other)?),
            7 if is_valid => show(self.insert(tx, index + 1, op.amount)?),
            8 if is_valid => show(self.remove(tx, index)?),
            9 if is_valid => show(self.swap_remove(tx, index)?),
            10 if other < 20 => show(self.clear(tx)?),
            10 => show((self.first(tx)?, self.last(tx)?, self.is_empty(tx)?)),
            _ => show(self.get(tx, index)?),
        })
    }

    fn predict(vec: &mut Vec<u32>, op: Op) -> Outcome {
        let (index, other) = (op.key as usize, op.amount as usize);
        let is_valid = index.max(other) < vec.len();
        match op.kind % 12 {
            0 => show(vec.push(op.key)),
            1 => show(vec.pop()),
            2 | 3 => show(vec.extend(op.span())),
            4 => show(vec.truncate(index)),
            5 if is_valid => show(vec[index] = op.amount),
            6 if is_valid => show(vec.swap(index, other)),
            7 if is_valid => show(vec.insert(index + 1, op.amount)),
            8 if is_valid => show(vec.remove(index)),
            9 if is_valid => show(vec.swap_remove(index)),
            10 if other < 20 => show(vec.clear()),
            10 => show((vec.first(), vec.last(), vec.is_empty())),
            _ => show(vec.get(index)),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.len(tx)?, self.to_vec(tx)?)))
    }

    fn describe(vec: &Vec<u32>) -> Outcome {
        show((vec.len(), vec))
    }
}

/// A channel and three subscriptions, which the script renews now and then.
struct Audience(TBroadcast<u32>, [TVar<TSubscriber<u32>>; 3]);

impl Subject for Audience {
    type Model = [VecDeque<u32>; 3];

    fn start(_: u32) -> (Self, Self::Model) {
        let channel = TBroadcast::new();
        let subscribers = [(); 3].map(|()| TVar::new(read_only(|tx| channel.subscribe(tx))));
        (Self(channel, subscribers), Default::default())
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let seat = &self.1[op.key as usize % 3];
        let subscriber = seat.read(tx)?;
        Ok(match op.kind % 10 {
            0..=3 => show(self.0.send(tx, op.amount)?),
            4 | 5 => show(optionally(tx, |tx| subscriber.recv(tx))?),
            6 => show(optionally(tx, |tx| subscriber.peek(tx))?),
            7 => show(subscriber.is_empty(tx)?),
            8 => show(subscriber.drain(tx)?),
            _ => show(self.0.subscribe(tx).and_then(|new| seat.write(tx, new))?),
        })
    }

    fn predict(inboxes: &mut Self::Model, op: Op) -> Outcome {
        let inbox = &mut inboxes[op.key as usize % 3];
        match op.kind % 10 {
            0..=3 => show(inboxes.iter_mut().for_each(|it| it.push_back(op.amount))),
            4 | 5 => show(inbox.pop_front()),
            6 => show(inbox.front()),
            7 => show(inbox.is_empty()),
            8 => show(mem::take(inbox)),
            _ => show(inbox.clear()),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        let seats = self.1.iter().map(|seat| {
            let subscriber = seat.read(tx)?;
            Ok((subscriber.len(tx)?, subscriber.try_peek(tx)?))
        });
        seats.collect::<StmResult<Vec<_>>>().map(show)
    }

    fn describe(inboxes: &Self::Model) -> Outcome {
        show(inboxes.each_ref().map(|it| (it.len(), it.front())))
    }
}

impl Subject for TMVar<u32> {
    type Model = Option<u32>;

    fn start(size: u32) -> (Self, Option<u32>) {
        (Self::new(size), Some(size))
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        Ok(match op.kind % 6 {
            0 => show(optionally(tx, |tx| self.put(tx, op.key))?),
            1 => show(self.try_put(tx, op.key)?),
            2 => show(optionally(tx, |tx| self.take(tx))?),
            3 => show(self.try_take(tx)?),
            4 => show(self.replace(tx, op.key)?),
            _ => show(optionally(tx, |tx| self.peek(tx))?),
        })
    }

    fn predict(slot: &mut Option<u32>, op: Op) -> Outcome {
        match op.kind % 6 {
            0 => show(slot.is_none().then(|| *slot = Some(op.key))),
            1 => show(slot.is_none().then(|| *slot = Some(op.key)).ok_or(op.key)),
            2 | 3 => show(slot.take()),
            4 => show(slot.replace(op.key)),
            _ => show(slot),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        Ok(show((self.is_empty(tx)?, self.try_peek(tx)?)))
    }

    fn describe(slot: &Option<u32>) -> Outcome {
        show((slot.is_none(), slot))
    }
}

impl Subject for TSemaphore {
    type Model = usize;

    fn start(size: u32) -> (Self, usize) {
        (Self::new(size as usize % 4), size as usize % 4)
    }

    fn apply(&self, tx: &mut Transaction, op: Op) -> StmResult<Outcome> {
        let count = op.amount as usize % 4;
        Ok(match op.kind % 6 {
            0 => show(self.release(tx)?),
            1 => show(self.release_many(tx, count)?),
            2 => show(self.try_acquire(tx)?),
            3 => show(optionally(tx, |tx| self.acquire(tx))?.is_some()),
            4 => show(self.try_acquire_many(tx, count)?),
            _ => show(optionally(tx, |tx| self.acquire_many(tx, count))?.is_some()),
        })
    }

    fn predict(permits: &mut usize, op: Op) -> Outcome {
        let count = op.amount as usize % 4;
        let mut take = |count| permits.checked_sub(count).map(|left| *permits = left);
        match op.kind % 6 {
            0 => show(*permits += 1),
            1 => show(*permits += count),
            2 | 3 => show(take(1).is_some()),
            _ => show(take(count).is_some()),
        }
    }

    fn observe(&self, tx: &mut impl Reader) -> StmResult<Outcome> {
        self.available_permits(tx).map(show)
    }

    fn describe(permits: &usize) -> Outcome {
        show(permits)
    }
}

#[test]
fn queue_of_plain_data() {
    check::<TQueue<u32>>();
}

#[test]
fn queue_of_owned_data() {
    check::<TQueue<Box<u32>>>();
}

#[test]
fn priority_queue() {
    check::<TPriorityQueue<u32>>();
}

#[test]
fn vec() {
    check::<TVec<u32>>();
}

#[test]
fn broadcast() {
    check::<Audience>();
}

#[test]
fn mvar() {
    check::<TMVar<u32>>();
}

#[test]
fn semaphore() {
    check::<TSemaphore>();
}
