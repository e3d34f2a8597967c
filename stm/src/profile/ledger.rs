//! Where records are kept: a fixed set of ledgers, of which a thread takes the first that is free.
//!
//! Threads start their search at different ledgers, so they seldom share a cache line, and one
//! that is stopped while it holds a ledger only sends the others on to the next.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::panic::Location;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::origin::Name;
use super::tally::{Asleep, Blame, Tally};
use crate::sync::{self, TryLock, global, per_thread, repeated};

const LEDGERS: usize = 64;
/// A ledger with this many pairs of call site and name forgets the cheaper half.
const MOST_BLAMES: usize = 1024;
const READER_PATIENCE: Duration = Duration::from_secs(1);

pub(super) type Site = &'static Location<'static>;

#[derive(Clone)]
pub struct Ledger {
    /// The uptime of the reset that it counts from.
    pub(super) since: Duration,
    /// By the site's address, which is quicker to compare. One site can have several.
    pub tallies: BTreeMap<usize, (Site, Tally)>,
    pub blames: BTreeMap<(Site, Name), Blame>,
    pub sleeps: Vec<Weak<Asleep>>,
}

global! {
    fn ledgers() -> [CachePadded<TryLock<Ledger>>; LEDGERS] =
        repeated![CachePadded::new(TryLock::new(Ledger::new())); LEDGERS];
}
per_thread! {
    static USUAL: Cell<Option<usize>> = Cell::new(None);
}

// These order nothing: each ledger's lock guards its contents.
/// In nanoseconds of uptime.
static LAST_RESET: AtomicU64 = AtomicU64::new(0);
static UNRECORDED: AtomicU64 = AtomicU64::new(0);
static THREADS: AtomicUsize = AtomicUsize::new(0);

impl Ledger {
    const fn new() -> Self {
        Self {
            since: Duration::ZERO,
            tallies: BTreeMap::new(),
            blames: BTreeMap::new(),
            sleeps: Vec::new(),
        }
    }

    fn catch_up_with_reset(&mut self) {
        let last_reset = Duration::from_nanos(LAST_RESET.load(Relaxed));
        if self.since < last_reset {
            self.since = last_reset;
            self.tallies.clear();
            self.blames.clear();
        }
    }

    pub(super) fn tally(&mut self, site: Site) -> &mut Tally {
        let entry = self.tallies.entry(ptr::from_ref(site).addr());
        &mut entry.or_insert_with(|| (site, Tally::default())).1
    }

    pub(super) fn blame(&mut self, site: Site, name: Name) -> &mut Blame {
        let key = (site, name);
        if self.blames.len() >= MOST_BLAMES && !self.blames.contains_key(&key) {
            let mut blames = Vec::from_iter(std::mem::take(&mut self.blames));
            blames.sort_by_key(|(_, blame)| blame.time_lost);
            self.blames = blames.drain(MOST_BLAMES / 2..).collect();
        }
        self.blames.entry(key).or_default()
    }

    /// Lists `sleep` until it is dropped.
    pub(super) fn list(&mut self, sleep: &Arc<Asleep>) {
        if self.sleeps.len() == self.sleeps.capacity() {
            self.sleeps.retain(|sleep| sleep.strong_count() > 0);
            let room = self.sleeps.len() + 8;
            self.sleeps.shrink_to(2 * room);
            self.sleeps.reserve_exact(room);
        }
        self.sleeps.push(Arc::downgrade(sleep));
    }
}

/// Has `write` make a record, unless every ledger is in use.
pub(super) fn record(write: impl FnOnce(&mut Ledger)) {
    let usual = USUAL.with(Cell::get);
    let first = usual.unwrap_or_else(|| THREADS.fetch_add(1, Relaxed) % LEDGERS);
    for index in (first..first + LEDGERS).map(|index| index % LEDGERS) {
        if let Some(mut ledger) = ledgers()[index].try_lock() {
            USUAL.with(|usual| usual.set(Some(index)));
            ledger.catch_up_with_reset();
            return write(&mut ledger);
        }
    }
    UNRECORDED.fetch_add(1, Relaxed);
}

/// Shows `visit` a copy of each ledger, and returns whether those hold every record.
pub fn read(mut visit: impl FnMut(Ledger)) -> bool {
    let mut is_complete = UNRECORDED.load(Relaxed) == 0;
    let mut waited = Duration::ZERO;
    for ledger in ledgers() {
        let copy = loop {
            if let Some(mut ledger) = ledger.try_lock() {
                ledger.catch_up_with_reset();
                break Some(ledger.clone());
            }
            if waited >= READER_PATIENCE {
                break None;
            }
            let began = sync::uptime();
            sync::sleep(Duration::from_micros(50));
            waited += sync::uptime().saturating_sub(began);
        };
        is_complete &= copy.map(&mut visit).is_some();
    }
    is_complete
}

/// Forgets all but who is asleep. A ledger that is in use is cleared by its next user.
pub fn reset() {
    let now = sync::uptime().as_nanos() as u64;
    let _ = LAST_RESET.fetch_update(Relaxed, Relaxed, |last| Some(now.max(last + 1)));
    UNRECORDED.store(0, Relaxed);
    for mut ledger in ledgers().iter().filter_map(|ledger| ledger.try_lock()) {
        ledger.catch_up_with_reset();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ledger_that_is_never_given_back_stops_nobody() {
        hytm_testkit::deadline(60, || {
            let site = Location::caller();
            let count = || record(|ledger| ledger.tally(site).attempts += 1);
            let counted = || {
                let mut attempts = 0;
                let is_complete = read(|mut ledger| attempts += ledger.tally(site).attempts);
                (attempts, is_complete)
            };
            let mut held =
                Vec::from_iter(ledgers().iter().map(|ledger| {
                    std::iter::repeat_with(|| ledger.try_lock()).find_map(|held| held)
                }));
            count();
            held.pop();
            count();
            assert_eq!(counted(), (1, false));
            drop(held);
            assert_eq!(counted(), (1, false), "a record was dropped");
            reset();
            assert_eq!(counted(), (0, true));
        });
    }
}
