//! A queue guesses where its ends are from the latest attempt, even one that was thrown away.

use std::cell::Cell;
use std::thread;

use hytm::collections::TQueue;
use hytm::{StmResult, Transaction, abort, atomically, try_atomically};

use crate::support::run;

thread_local!(static ON_CLONE: Cell<Option<Box<dyn FnOnce() + Send>>> = const { Cell::new(None) });

/// Cloning it can let another thread in, in the middle of an operation.
#[derive(Debug, PartialEq)]
struct Item(u32);

impl Clone for Item {
    fn clone(&self) -> Self {
        if let Some(interruption) = ON_CLONE.take() {
            thread::spawn(interruption).join().unwrap();
        }
        Self(self.0)
    }
}

const QUEUED: u32 = 6;

/// At each place in the ring of slots, throws away an `attempt` on a short queue, which another
/// thread overtakes with so many `pushes` and `pops`. The queue must then carry on in order.
fn carries_on<R>(
    attempt: impl Fn(&TQueue<Item>, &mut Transaction) -> StmResult<R>,
    (pushes, pops): (u32, u32),
) {
    fn push_all(queue: &TQueue<Item>, numbers: std::ops::Range<u32>) {
        numbers.for_each(|n| atomically(|tx| queue.push(tx, Item(n))));
    }
    fn pop_all(queue: &TQueue<Item>, numbers: std::ops::Range<u32>) {
        numbers.for_each(|n| assert_eq!(atomically(|tx| queue.try_pop(tx)), Some(Item(n))));
    }

    for (capacity, lead) in (0..40).flat_map(|lead| [(None, lead), (Some(99), lead)]) {
        let queue = capacity.map_or_else(TQueue::unbounded, TQueue::bounded);
        push_all(&queue, 0..lead);
        pop_all(&queue, 0..lead);
        push_all(&queue, 0..QUEUED);
        let theirs = queue.clone();
        ON_CLONE.set(Some(Box::new(move || {
            push_all(&theirs, QUEUED..QUEUED + pushes);
            pop_all(&theirs, 0..pops);
        })));
        // A second attempt would put the guesses right.
        let mut once = Some(&attempt);
        let _ = try_atomically(|tx| abort::<(), _>(once.take().map(|it| it(&queue, tx).is_ok())));
        ON_CLONE.take().into_iter().for_each(|unused| unused());

        push_all(&queue, QUEUED + pushes..50);
        pop_all(&queue, pops..50);
        assert_eq!(atomically(|tx| queue.try_pop(tx)), None);
    }
}

#[test]
fn after_an_attempt_that_went_further() {
    run(|| {
        carries_on(TQueue::drain, (0, 0));
        for count in [3, 50] {
            carries_on(|queue, tx| queue.extend(tx, (0..count).map(Item)), (0, 0));
        }
    });
}

#[test]
fn after_an_attempt_that_was_overtaken() {
    run(|| {
        carries_on(TQueue::pop, (0, 4));
        carries_on(|queue, tx| queue.extend(tx, (0..9).map(Item)), (12, 0));
    });
}
