//! Garbage that belongs to no thread: neglected bins, and the remains of large structures.
//!
//! Anyone can add to it without waiting. Workers take small lots from it under a lock that they
//! only ever try. Batches take turns and a new bin goes first, so that a file in a small one does
//! not wait for a million strings in a large one.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU64};
use std::time::Duration;

use super::queue::Queue;
use super::{Garbage, Memory, epoch};
use crate::sync::{self, AtomicBool, Linked, Stack, TryLock, global};

const LOT: usize = 32;
const NEVER: u64 = u64::MAX;

global! {
    pub(super) fn pile() -> Pile = Pile {
        inbox: Stack::new(),
        sorted: TryLock::new(Sorted::new()),
        is_flushing: AtomicBool::new(false),
        begun_at: AtomicU64::new(NEVER),
    };
}

pub(super) struct Pile {
    inbox: Stack<Parcel>,
    sorted: TryLock<Sorted>,
    /// Workers keep away, so that what they would leave behind cannot stay ahead of `flush`.
    is_flushing: AtomicBool,
    /// The uptime in microseconds since which there has been ripe garbage. It orders nothing.
    begun_at: AtomicU64,
}

struct Parcel {
    queue: Queue,
    link: AtomicPtr<Parcel>,
}

impl Linked for Parcel {
    fn link(&self) -> &AtomicPtr<Self> {
        &self.link
    }
}

struct Sorted {
    ripe: VecDeque<Queue>,
    /// Sealed throughout.
    unripe: Vec<Queue>,
}

impl Sorted {
    const fn new() -> Self {
        Self {
            ripe: VecDeque::new(),
            unripe: Vec::new(),
        }
    }

    fn receive(&mut self, mut queue: Queue) {
        queue.seal(epoch::seal());
        self.unripe.push(queue);
    }

    fn ripen(&mut self) {
        if self.unripe.is_empty() {
            return;
        }
        let horizon = epoch::horizon();
        self.unripe.retain_mut(|queue| {
            queue.ripen(horizon);
            if queue.ripe() > 0 {
                self.ripe
                    .push_front(Queue::of_ripe(queue.take_ripe(usize::MAX)));
                queue.compact();
            }
            queue.len() > 0
        });
    }

    fn take_lot(&mut self) -> Option<Vec<Garbage>> {
        let mut batch = self.ripe.pop_front()?;
        let lot = batch.take_ripe(LOT);
        if batch.len() > 0 {
            self.ripe.push_back(batch);
        }
        Some(lot)
    }
}

/// What a worker has left in the pile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Left {
    Nothing,
    /// What it could not get at, or what is not ripe.
    ForLater,
    Ripe,
}

impl Pile {
    fn add(&self, queue: Queue) {
        let link = AtomicPtr::default();
        // SAFETY: the box is ours, and `parcels` frees it.
        unsafe {
            self.inbox
                .push(Box::into_raw(Box::new(Parcel { queue, link })))
        };
    }

    pub(super) fn add_ripe(&self, items: Vec<Garbage>) {
        self.add(Queue::of_ripe(items));
    }

    fn parcels(&self) -> impl Iterator<Item = Queue> {
        // SAFETY: `add` made each box, and the stack has handed it over.
        (self.inbox.take_all()).map(|parcel| unsafe { Box::from_raw(parcel) }.queue)
    }

    /// For how long workers have found ripe garbage without a break, if they last did.
    pub(super) fn behind_by(&self, now: Duration) -> Option<Duration> {
        let begun_at = self.begun_at.load(Relaxed);
        (begun_at != NEVER).then(|| now.saturating_sub(Duration::from_micros(begun_at)))
    }

    fn with_lock<R>(&self, work: impl FnOnce(&mut Sorted) -> R) -> Option<R> {
        let mut sorted = self.sorted.try_lock()?;
        // Pairs with `begin_flush`, after which `take_all` waits for this lock.
        (!self.is_flushing.load(SeqCst)).then(|| work(&mut sorted))
    }

    /// Takes in the neglected bins. Returns whether any bin needs another visit.
    pub(super) fn visit_bins(&self) -> bool {
        let visit_all = |sorted: &mut Sorted| {
            epoch::records().fold(false, |again, record| {
                again | record.bin.visit(|queue| sorted.receive(queue))
            })
        };
        self.with_lock(visit_all).unwrap_or(true)
    }

    /// Destroys what is ripe until about `deadline`. The caller has announced a collection.
    pub(super) fn work(&self, memory: &Memory, deadline: Duration) -> Left {
        let _ = self.with_lock(Sorted::ripen);
        loop {
            let mut lot = match self.with_lock(|sorted| self.next_lot(sorted)) {
                Some(Ok(lot)) => lot,
                Some(Err(left)) => return left,
                None => return Left::ForLater,
            };
            memory.destroy_until(&mut lot, deadline);
            if !lot.is_empty() {
                self.add_ripe(lot);
            }
            if sync::uptime() >= deadline {
                return Left::Ripe;
            }
        }
    }

    fn next_lot(&self, sorted: &mut Sorted) -> Result<Vec<Garbage>, Left> {
        for queue in self.parcels() {
            match queue.ripe() == queue.len() {
                true => sorted.ripe.push_back(queue),
                false => sorted.receive(queue),
            }
        }
        if let Some(lot) = sorted.take_lot() {
            (self.begun_at).fetch_min(sync::uptime().as_micros() as u64, Relaxed);
            return Ok(lot);
        }
        self.begun_at.store(NEVER, Relaxed);
        if !sorted.unripe.is_empty() {
            return Err(Left::ForLater);
        }
        *sorted = Sorted::new();
        Err(Left::Nothing)
    }

    /// Waits for any other flush to end.
    pub(super) fn begin_flush(&self) {
        let begin = || (self.is_flushing).compare_exchange(false, true, SeqCst, SeqCst);
        sync::poll_until(|| begin().is_ok());
    }

    pub(super) fn end_flush(&self) {
        self.is_flushing.swap(false, SeqCst);
    }

    /// Waits for the lock, and removes everything, ripe or not.
    pub(super) fn take_all(&self) -> Vec<Queue> {
        let mut all = Sorted::new();
        sync::poll_until(|| {
            let sorted = self.sorted.try_lock();
            (sorted.map(|mut sorted| mem::swap(&mut all, &mut sorted))).is_some()
        });
        self.begun_at.store(NEVER, Relaxed);
        let queues = all.unripe.into_iter().chain(self.parcels());
        queues.chain(all.ripe).collect()
    }

    /// # Safety
    ///
    /// This is the only thread in the child of a `fork`.
    pub(super) unsafe fn recover(&self, may_be_flushing: bool) {
        // SAFETY: no user code, and so no `fork`, runs under the lock, so its holder is not us.
        unsafe { self.sorted.recover(Sorted::new()) };
        self.begun_at.store(NEVER, Relaxed);
        if !may_be_flushing {
            self.end_flush();
        }
    }
}
