//! Priority for a transaction that keeps losing.
//!
//! Such a transaction gets an [`Age`], and takes a *lease* for each attempt. It marks each cell
//! before touching it, unless an older lease has. A commit that would write a cell marked by an
//! older lease aborts, and sleeps until that ends. So:
//!
//! - Any number of leases run at once, and only transactions that share a cell wait for each other.
//! - Waits lead only to older transactions, so they form no circle, and the oldest loses to nobody.
//! - A cell has one mark, so a younger lease loses its hold on a cell when an older one there ends.
//! - A lease has a deadline, after which any waiter ends it. A stopped holder only delays others.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::committer::{Committer, slots};
use super::{Event, Logs};
use crate::cell::CellRef;
use crate::sync::{self, AtomicU32, RaceBox, SLOT_BITS};
use crate::waiting::{Reading, Seen, Source, WaitList, Wakeups};

/// Lower is older. A transaction keeps its age over all its attempts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Age(pub(super) u64);

impl Age {
    /// Younger than any.
    pub(crate) const NONE: Self = Self(u64::MAX);

    pub(crate) fn next() -> Self {
        static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// One slot's lease. Only fairness rests on `age` and `deadline`, so a late look does no harm.
pub(super) struct Lease {
    /// A serial number that is not zero, above the slot's index; or zero between leases. Serial
    /// numbers repeat in the end, and an old mark then only makes a writer wait needlessly.
    mark: AtomicU32,
    last_mark: std::sync::atomic::AtomicU32,
    age: std::sync::atomic::AtomicU64,
    /// Uptime in microseconds.
    deadline: std::sync::atomic::AtomicU64,
    waiters: RaceBox<Arc<WaitList>>,
}

impl Lease {
    pub(super) fn new(slot_index: usize) -> Self {
        Self {
            mark: AtomicU32::new(0),
            last_mark: (slot_index as u32).into(),
            age: 0.into(),
            deadline: 0.into(),
            waiters: RaceBox::new(),
        }
    }

    fn of(mark: u32) -> &'static Self {
        &slots().at(mark as usize % (1 << SLOT_BITS)).lease
    }

    fn next_mark(&self) -> u32 {
        let last = self.last_mark.load(Relaxed);
        let mark = (last.checked_add(1 << SLOT_BITS))
            .unwrap_or((last % (1 << SLOT_BITS)) + (1 << SLOT_BITS));
        self.last_mark.store(mark, Relaxed);
        mark
    }

    fn end(&self, mark: u32, wakeups: &mut Wakeups) {
        if self.mark.compare_exchange(mark, 0, SeqCst, SeqCst).is_ok() {
            (self.waiters.get().into_iter()).for_each(|waiters| waiters.notify(wakeups));
        }
    }

    pub(super) fn forget(&self) {
        self.mark.store(0, SeqCst);
    }
}

impl Source for &'static Lease {
    fn satisfies_everybody(&self) -> bool {
        true
    }

    fn read(&self) -> Reading {
        Reading {
            shows: self.mark.load(SeqCst).into(),
            writer: None,
        }
    }
}

/// The lease that a thread's running attempt took. It may have been ended since.
#[derive(Clone, Copy)]
pub(super) struct Held {
    mark: u32,
    age: Age,
    /// It is a task's, which gives way to a large commit rather than undo all of that.
    pub(super) avoids_large_commits: bool,
}

impl Committer {
    pub(crate) fn take_lease(&self, age: Age, deadline: Duration, avoids_large_commits: bool) {
        let shared = self.shared();
        let (lease, mark) = (&shared.lease, shared.lease.next_mark());
        lease.age.store(age.0, Relaxed);
        lease.deadline.store(deadline.as_micros() as u64, Relaxed);
        lease.mark.swap(mark, SeqCst);
        self.held.set(Some(Held {
            mark,
            age,
            avoids_large_commits,
        }));
        shared.counters.count(Event::PRIORITY);
    }

    pub(crate) fn end_lease(&self, wakeups: &mut Wakeups) {
        if let Some(Held { mark, .. }) = self.held.take() {
            Lease::of(mark).end(mark, wakeups);
        }
    }

    #[inline(always)]
    pub(crate) fn age(&self) -> Age {
        self.held.get().map_or(Age::NONE, |held| held.age)
    }

    /// Keeps younger commits off `cell` for as long as our lease, or an older one there, lasts.
    pub(crate) fn mark(&self, cell: CellRef) {
        let Some(Held { mark, age, .. }) = self.held.get() else {
            return;
        };
        // A holder whose lease has been ended must not overwrite others' marks.
        if Lease::of(mark).mark.load(SeqCst) == mark {
            // Pairs with `attention`: a commit sees the mark, or we see its token afterwards.
            let _ = cell.mark.fetch_update(SeqCst, SeqCst, |found| {
                (found != mark && !Blocker(found).outranks(age)).then_some(mark)
            });
        }
    }
}

/// The mark of a lease that a commit has to wait for.
#[derive(Clone, Copy)]
pub(crate) struct Blocker(u32);

impl Blocker {
    fn is_current(self) -> bool {
        self.0 != 0 && Lease::of(self.0).mark.load(SeqCst) == self.0
    }

    fn outranks(self, age: Age) -> bool {
        self.is_current() && Age(Lease::of(self.0).age.load(Relaxed)) < age
    }

    /// The lease that keeps a transaction of `age` from writing `cell`.
    #[inline]
    pub(crate) fn of(cell: CellRef, age: Age) -> Option<Self> {
        match cell.mark.load(SeqCst) {
            0 => None,
            mark => Self(mark).judge(cell, age),
        }
    }

    #[cold]
    fn judge(self, cell: CellRef, age: Age) -> Option<Self> {
        if !self.is_current() {
            // So that later commits keep to their fast path.
            let _ = cell.mark.compare_exchange(self.0, 0, SeqCst, SeqCst);
        }
        self.outranks(age).then_some(self)
    }

    /// The first lease that keeps these logs from being committed.
    #[cold]
    pub(crate) fn among(logs: Logs<'_>) -> Option<Self> {
        logs.writes.iter().find_map(|entry| {
            // SAFETY: the thread that logged the cell is still pinned.
            let cell = unsafe { CellRef::from_ptr(entry.cell.load(Relaxed)) };
            Self::of(cell, logs.age)
        })
    }

    /// What to sleep on, and until what uptime. Gives `None`, having ended the lease, if that
    /// time has passed.
    pub(crate) fn wait_or_end(self, wakeups: &mut Wakeups) -> Option<(Seen, Duration)> {
        let lease = Lease::of(self.0);
        let deadline = Duration::from_micros(lease.deadline.load(Relaxed));
        if sync::uptime() >= deadline {
            lease.end(self.0, wakeups);
            return None;
        }
        let seen = Seen {
            list: Arc::clone(lease.waiters.get_or_init(|| WaitList::new(lease))),
            shown: self.0.into(),
        };
        Some((seen, deadline))
    }
}
