//! One thread's queue of garbage that other threads may still be reading.
//!
//! Items are numbered as they arrive. *Sealing* starts a grace period for all so far, at whose
//! end they are *ripe*. Any thread can serve any bin, so an idle or finished thread holds nothing
//! back. Except in `flush`, the lock is only ever tried, so a stopped holder blocks nobody.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::time::Duration;

use super::Garbage;
use crate::local::Local;
use crate::sync::{self, AtomicU64, Locked, TryLock};
use crate::wait::Backoff;
use crate::world::world;

const LARGEST_BATCH: u64 = if sync::CHECKING { 2 } else { 128 };
/// Batches are sized to fill in about this long. Values that are slow to make tend to be large,
/// and so few of them wait; small ones share the cost of a seal.
const BATCH_TIME: Duration = Duration::from_micros(200);
/// A longer queue means that some thread is descheduled while pinned.
const BACKLOG: usize = 4096;
const MOST_TRADED: usize = 4;

/// How many ripe items a thread leaves in a bin before it takes any.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u64)]
pub(super) enum Collect {
    Always = 0,
    PastBacklog = BACKLOG as u64,
    Never = u64::MAX,
}

struct Queue {
    items: VecDeque<Garbage>,
    /// The number of the item at the front.
    front: u64,
    sealed: u64,
    sealed_at: Duration,
    batch: u64,
    /// What `end` was when another thread last came by.
    end_at_visit: u64,
}

impl Queue {
    fn end(&self) -> u64 {
        self.front + self.items.len() as u64
    }

    #[inline]
    fn take_into(&mut self, count: u64, due: &mut Vec<Garbage>) {
        for _ in 0..count {
            let Some(item) = self.items.pop_front() else {
                break;
            };
            due.push(item);
        }
        self.front += count;
    }

    #[cold]
    fn end_batch(&mut self) -> u64 {
        let now = world().uptime();
        let is_quick = sync::CHECKING || now.saturating_sub(self.sealed_at) < BATCH_TIME;
        self.batch = (if is_quick {
            self.batch * 2
        } else {
            self.batch / 2
        })
        .clamp(1, LARGEST_BATCH);
        self.sealed_at = now;
        self.sealed = self.end();
        if self.items.capacity() > BACKLOG.max(8 * self.items.len()) {
            self.items.shrink_to(2 * self.items.len());
        }
        self.sealed
    }
}

/// A locked bin that gives a ripe item, while it has any, for each new one.
pub(crate) struct Trade<'a> {
    queue: Locked<'a, Queue>,
    ripe_end: u64,
    received: &'a mut Received,
}

#[derive(Default)]
pub(super) struct Received {
    pub(super) items: [Option<Garbage>; MOST_TRADED],
    pub(super) count: usize,
}

impl Trade<'_> {
    #[inline(always)]
    pub(crate) fn push(&mut self, garbage: Garbage) {
        let queue = &mut *self.queue;
        if queue.front < self.ripe_end {
            queue.front += 1;
            self.received.items[self.received.count] = queue.items.pop_front();
            self.received.count += 1;
        }
        queue.items.push_back(garbage);
    }
}

pub(crate) struct Bin {
    queue: TryLock<Queue>,
    /// Items numbered below this are ripe.
    ripe: AtomicU64,
    /// Odd while the slot's thread holds garbage from any bin that it has yet to drop.
    pub(super) shift: AtomicU64,
}

impl Bin {
    pub(crate) fn new() -> Self {
        let queue = Queue {
            items: VecDeque::new(),
            front: 0,
            sealed: 0,
            sealed_at: Duration::ZERO,
            batch: 1,
            end_at_visit: 0,
        };
        Self {
            queue: TryLock::new(queue),
            ripe: AtomicU64::new(0),
            shift: AtomicU64::new(0),
        }
    }

    /// A shortcut through `exchange` for up to `count` items, if they are few and end no batch.
    #[inline(always)]
    pub(super) fn trade<'a>(
        &'a self,
        count: usize,
        received: &'a mut Received,
    ) -> Option<Trade<'a>> {
        if count > MOST_TRADED {
            return None;
        }
        let queue = self.queue.try_lock()?;
        // Pairs as in `ripe_count`.
        let ripe_end = self.ripe.load(Acquire);
        (queue.end() + count as u64 - queue.sealed < queue.batch).then_some(Trade {
            queue,
            ripe_end,
            received,
        })
    }

    /// Takes in `retired`, unless the bin is busy, and moves ripe items to `due`. Returns whether
    /// that completed a batch.
    #[inline(always)]
    pub(super) fn exchange(
        &'static self,
        retired: &mut Vec<Garbage>,
        due: &mut Vec<Garbage>,
        collect: Collect,
        local: &Local,
    ) -> bool {
        let Some(mut queue) = self.queue.try_lock() else {
            return false;
        };
        let arrivals = retired.len() as u64;
        while let Some(item) = retired.pop() {
            queue.items.push_back(item);
        }
        let ripe = self.ripe_count(&queue);
        if ripe > collect as u64 {
            // Freeing at the pace of allocating keeps within the spare boxes.
            let surplus = ripe.saturating_sub(2 * queue.batch);
            queue.take_into(ripe.min(arrivals.max(surplus)), due);
        }
        if queue.end() - queue.sealed < queue.batch {
            return false;
        }
        let (end, waiting) = (queue.end_batch(), queue.items.len());
        drop(queue);
        self.seal(end, local);
        if waiting > BACKLOG
            && arrivals < LARGEST_BATCH
            && self.ripe.load(Acquire) + (BACKLOG as u64) < end
        {
            sync::yield_now();
        }
        true
    }

    /// Serves another thread's bin if nothing has arrived in it since the last visit.
    pub(super) fn visit(&'static self, due: &mut Vec<Garbage>, local: &Local) {
        let Some(mut queue) = self.queue.try_lock() else {
            return;
        };
        let end = queue.end();
        if std::mem::replace(&mut queue.end_at_visit, end) != end {
            return;
        }
        let ripe = self.ripe_count(&queue);
        queue.take_into(ripe, due);
        if queue.items.is_empty() {
            queue.items.shrink_to_fit();
        } else if std::mem::replace(&mut queue.sealed, end) != end {
            drop(queue);
            self.seal(end, local);
        }
    }

    /// Takes in `retired` without starting a grace period, unless the bin is busy.
    pub(super) fn deposit(&self, retired: &mut Vec<Garbage>) {
        if let Some(mut queue) = self.queue.try_lock() {
            queue.items.extend(retired.drain(..));
        }
    }

    /// Waits for the lock, and removes everything, ripe or not.
    pub(super) fn take_all(&self) -> VecDeque<Garbage> {
        let mut all = VecDeque::new();
        Backoff::poll(|| {
            let Some(mut queue) = self.queue.try_lock() else {
                return false;
            };
            queue.front = queue.end();
            queue.sealed = queue.front;
            all = std::mem::take(&mut queue.items);
            true
        });
        all
    }

    #[inline]
    fn ripe_count(&self, queue: &Queue) -> u64 {
        // Pairs with the update in `seal`, which comes after every earlier reader's unpin.
        self.ripe.load(Acquire).saturating_sub(queue.front)
    }

    #[cold]
    fn seal(&'static self, end: u64, local: &Local) {
        let guard = local.pin();
        guard.defer(move || self.ripe.fetch_max(end, Release));
        guard.flush();
    }

    pub(super) fn current_shift(&self) -> u64 {
        // Pairs with `Shift::drop`: the destructors of a finished shift have run.
        self.shift.load(SeqCst)
    }
}

#[cfg(all(test, not(hytm_loom)))]
mod tests {
    use std::cell::Cell;
    use std::sync::Arc;

    use super::*;
    use crate::{TVar, atomically};

    #[test]
    fn garbage_is_not_kept_back_while_a_visitor_is_stopped_in_the_bin() {
        let counted = Arc::new(());
        let var = TVar::new(Arc::clone(&counted));
        let local = Local::enter();
        let _visitors_slot = world().registry.claim();
        hytm_testkit::deadline(60, || {
            let visitor = std::iter::repeat_with(|| local.slot().bin.queue.try_lock())
                .flatten()
                .next();
            atomically(|tx| var.write(tx, Arc::new(())));
            assert!(local.chores.retired.borrow().is_empty());
            drop(visitor);
            std::thread::spawn(crate::flush).join().unwrap();
        });
        assert_eq!(Arc::strong_count(&counted), 1);
    }

    thread_local!(static DROPPED_HERE: Cell<bool> = const { Cell::new(false) });

    /// Its destructor replaces the variable's value while a visitor has this thread's bin.
    struct Replacer(TVar<Arc<()>>);

    impl Drop for Replacer {
        fn drop(&mut self) {
            DROPPED_HERE.set(true);
            let bin = &Local::enter().slot().bin;
            let _visitor = std::iter::repeat_with(|| bin.queue.try_lock())
                .flatten()
                .next();
            atomically(|tx| self.0.write(tx, Arc::new(())));
        }
    }

    #[test]
    fn flush_drops_what_its_own_destructors_replace_while_its_bin_is_busy() {
        let counted = Arc::new(());
        let inner = TVar::new(Arc::clone(&counted));
        let outer = TVar::new(Some(Replacer(inner.clone())));
        let _visitors_slot = world().registry.claim();
        hytm_testkit::deadline(60, || {
            atomically(|tx| outer.write(tx, None));
            crate::flush();
        });
        // If another test's thread ran the destructor, its garbage is newer than the flush.
        assert!(Arc::strong_count(&counted) == 1 || !DROPPED_HERE.get());
    }
}
