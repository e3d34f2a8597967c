//! Bad arguments are refused by name, and keys that panic break nothing.

use std::cell::Cell;
use std::cmp::Ordering;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::ops::Bound::{Excluded, Included};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use hytm::collections::{THashMap, THashSet, TOrdMap, TPriorityQueue, TQueue, TSemaphore, TVec};
use hytm::{StmResult, Transaction, atomically, read_only};

use crate::support::{Fixed, panic_message, run};

#[track_caller]
fn assert_refused<R>(cause: &str, misuse: impl FnOnce() -> R) {
    let message = panic_message(misuse);
    assert!(message.contains(cause), "{message}");
}

#[test]
fn impossible_capacities() {
    run(|| {
        assert_refused("at least 1", || TQueue::<u8>::bounded(0));
        for absurd in [(1 << 26) + 1, usize::MAX] {
            assert_refused("limit of 67108864", || {
                THashMap::<u8, u8>::with_capacity(absurd)
            });
            assert_refused("limit of 67108864", || {
                THashSet::<u8>::with_capacity(absurd)
            });
        }
        let queue = TQueue::bounded(2);
        assert_refused("never fit", || atomically(|tx| queue.extend(tx, 0..)));
        assert!(read_only(|tx| queue.is_empty(tx)));
    });
}

#[test]
fn indices_out_of_bounds() {
    run(|| {
        let vec = TVec::from([1, 2]);
        for index in [3, 64, usize::MAX] {
            let cause = "the length is 2";
            assert_refused(cause, || atomically(|tx| vec.set(tx, index, 0)));
            assert_refused(cause, || atomically(|tx| vec.swap(tx, 0, index)));
            assert_refused(cause, || atomically(|tx| vec.insert(tx, index, 0)));
            assert_refused(cause, || atomically(|tx| vec.remove(tx, index)));
            assert_refused(cause, || atomically(|tx| vec.swap_remove(tx, index)));
            assert_eq!(read_only(|tx| vec.get(tx, index)), None);
        }
        assert_eq!(read_only(|tx| vec.to_vec(tx)), [1, 2]);
    });
}

#[test]
fn a_backward_range_is_refused_and_an_empty_one_is_empty() {
    run(|| {
        let map: TOrdMap<u32, u32> = (0..200).zip(0..).collect();
        let count = |start, end| read_only(|tx| Ok(map.range(tx, (start, end))?.len()));
        assert_refused("starts after its end", || count(Included(5), Included(4)));
        for key in 0..200 {
            assert_eq!(count(Excluded(key), Excluded(key)), 0);
            assert_eq!(count(Included(key), Excluded(key)), 0);
            assert_eq!(count(Included(key), Included(key)), 1);
        }
    });
}

#[test]
fn too_many_permits() {
    run(|| {
        let semaphore = TSemaphore::new(usize::MAX);
        assert_refused("usize::MAX permits", || {
            atomically(|tx| semaphore.release(tx))
        });
        assert_eq!(read_only(|tx| semaphore.available_permits(tx)), usize::MAX);
    });
}

thread_local!(static CALLS_LEFT: Cell<Option<u32>> = const { Cell::new(None) });

/// Its `Clone`, `Hash`, `Eq` and `Ord` panic once `CALLS_LEFT` runs out.
#[derive(Debug)]
struct Brittle(u32);

impl Brittle {
    fn touch(&self) -> u32 {
        match CALLS_LEFT.take() {
            // Unlike `panic!`, this prints nothing.
            Some(0) => resume_unwind(Box::new(())),
            left => CALLS_LEFT.set(left.map(|left| left - 1)),
        }
        self.0
    }
}

impl Clone for Brittle {
    fn clone(&self) -> Self {
        Self(self.touch())
    }
}

impl Hash for Brittle {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.touch().hash(hasher);
    }
}

impl PartialEq for Brittle {
    fn eq(&self, other: &Self) -> bool {
        self.touch() == other.0
    }
}

impl Eq for Brittle {}

impl PartialOrd for Brittle {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Brittle {
    fn cmp(&self, other: &Self) -> Ordering {
        self.touch().cmp(&other.0)
    }
}

/// Makes `operation` panic at one call after another until it gets through.
///
/// A panic that leaves the transaction must change nothing. One that is caught inside it must
/// leave the collection as it was before the operation or as it is afterwards.
fn survives<R, S: Debug + PartialEq>(
    operation: impl Fn(&mut Transaction) -> StmResult<R>,
    state: impl Fn(&mut Transaction) -> StmResult<S>,
) {
    let before = atomically(&state);
    let mut caught = Vec::new();
    for calls in (0..).map(|nth| nth * nth / 4) {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            atomically(|tx| {
                CALLS_LEFT.set(Some(calls));
                let outcome = catch_unwind(AssertUnwindSafe(|| operation(tx)));
                CALLS_LEFT.set(None);
                outcome.unwrap_or_else(|panic| {
                    caught.push(state(tx)?);
                    resume_unwind(panic)
                })
            })
        }));
        if outcome.is_ok() {
            break;
        }
        assert_eq!(atomically(&state), before);
    }
    let after = atomically(&state);
    assert!(caught.iter().all(|seen| *seen == before || *seen == after));
}

fn numbers<'a>(items: impl Iterator<Item = &'a Brittle>) -> Vec<u32> {
    items.map(|item| item.0).collect()
}

#[test]
fn a_hash_map_survives_panics_while_it_resizes() {
    run(|| {
        // It grows at 384 entries, and shrinks again at 96.
        let map: THashMap<_, _, Fixed> = (0..376).map(|n| (Brittle(n), Brittle(n))).collect();
        let state = |tx: &mut Transaction| {
            let mut keys = numbers(map.keys(tx)?);
            keys.sort();
            Ok((map.len(tx)?, keys))
        };
        for n in 376..430 {
            survives(|tx| map.insert(tx, Brittle(n), Brittle(n)), state);
        }
        atomically(|tx| map.retain(tx, |key, _| key.0 < 110));
        for n in 0..110 {
            survives(|tx| map.remove(tx, &Brittle(n)), state);
        }
        assert_eq!(atomically(state), (0, vec![]));
    });
}

#[test]
fn an_ord_map_survives_panics_while_it_rebalances() {
    run(|| {
        let map = TOrdMap::new();
        let state = |tx: &mut Transaction| Ok((map.len(tx)?, numbers(map.keys(tx)?)));
        for n in 0..90 {
            survives(|tx| map.insert(tx, Brittle(n), Brittle(n)), state);
        }
        for n in 0..90 {
            survives(|tx| map.remove(tx, &Brittle(n * 7 % 90)), state);
        }
        assert_eq!(atomically(state), (0, vec![]));
    });
}

#[test]
fn queues_and_vecs_survive_panics() {
    run(|| {
        let (queue, ranked, vec) = (TQueue::bounded(40), TPriorityQueue::new(), TVec::new());
        let state = |tx: &mut Transaction| {
            let lens = [queue.len(tx)?, ranked.len(tx)?, vec.len(tx)?];
            let items = [queue.iter(tx)?, ranked.iter(tx)?, vec.iter(tx)?];
            Ok((lens, items.map(numbers)))
        };
        for n in 0..35 {
            survives(|tx| queue.push(tx, Brittle(n)), state);
            survives(|tx| ranked.push(tx, Brittle(n)), state);
            survives(|tx| vec.insert(tx, 0, Brittle(n)), state);
        }
        for _ in 0..35 {
            survives(|tx| queue.pop(tx), state);
            survives(|tx| ranked.pop(tx), state);
            survives(|tx| vec.remove(tx, 0), state);
        }
        assert_eq!(atomically(state).0, [0, 0, 0]);
    });
}
