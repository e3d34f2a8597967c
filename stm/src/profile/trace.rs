//! Following a transaction from the start of each attempt to what became of it.

use std::cell::Cell;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use super::Ending;
use super::ledger::{Site, record};
use super::origin::{Name, Origin};
use super::tally::{Asleep, FOLLOWED};
use crate::sync::{self, per_thread};

/// For one lost attempt, or one sleep.
const MOST_NAMES: usize = 64;

per_thread! {
    // The thread's latest attempt, and the uptime at which it began. Attempts never nest.
    static ATTEMPT: Cell<Option<(Site, Duration)>> = Cell::new(None);
}
per_thread! {
    static SUSPECT: Cell<Option<(Name, Option<u64>)>> = Cell::new(None);
}

/// The place in a user's source that runs a transaction.
#[derive(Clone, Copy)]
pub struct Caller(Option<Site>);

impl Caller {
    /// Its transactions are not recorded.
    pub const UNKNOWN: Self = Self(None);

    /// The caller of the outermost function that tracks its own.
    #[track_caller]
    pub fn here() -> Self {
        Self(Some(Location::caller()))
    }
}

pub(crate) fn attempt_begins(caller: Caller) {
    take_suspect();
    ATTEMPT.with(|attempt| attempt.set(caller.0.map(|site| (site, sync::uptime()))));
}

/// The thread's attempt has ended its transaction, and any section is over.
pub fn attempt_ended(ending: Ending) {
    if let Some((site, _)) = ATTEMPT.with(Cell::get) {
        record(|ledger| {
            let tally = ledger.tally(site);
            tally.attempts += 1;
            tally.endings[ending as usize] += 1;
        });
    }
}

/// The processor has undone a section. If that held only a commit, the attempt goes on.
pub fn section_aborted(was_whole_attempt: bool) {
    let Some((site, began)) = ATTEMPT.with(Cell::get) else {
        return;
    };
    let now = sync::uptime();
    record(|ledger| {
        let lost = now.saturating_sub(began.max(ledger.since));
        let tally = ledger.tally(site);
        tally.hardware_aborts += 1;
        if was_whole_attempt {
            tally.attempts += 1;
            tally.time_lost += lost;
            ATTEMPT.with(|attempt| attempt.set(Some((site, now))));
        }
    });
}

/// The attempt is giving up at this cell, which is blamed if its logs show no cause afterwards.
pub(crate) fn suspect(origin: &Origin) {
    let found = origin.identity().map(|it| (it.name(), it.number));
    let _ = SUSPECT.try_with(|suspect| suspect.set(suspect.take().or(found)));
}

fn take_suspect() -> Option<(Name, Option<u64>)> {
    SUSPECT.try_with(Cell::take).ok()?
}

/// An attempt that has to be run again, and the wait until it is. It is recorded when it ends.
#[derive(Default)]
pub(crate) struct Setback(Option<Box<Lost>>);

struct Lost {
    site: Site,
    began: Duration,
    is_conflict: bool,
    variables: Vec<(Name, Vec<u64>)>,
    has_more_variables: bool,
    /// Stands in for `variables` if that stays empty.
    suspect: Option<(Name, Option<u64>)>,
    sleep: Option<Arc<Asleep>>,
}

impl Setback {
    /// The thread's attempt has met a conflict, or else has asked to run again.
    pub(crate) fn begin(&mut self, is_conflict: bool) {
        self.0 = ATTEMPT.with(Cell::get).map(|(site, began)| {
            Box::new(Lost {
                site,
                began,
                is_conflict,
                variables: Vec::new(),
                has_more_variables: false,
                suspect: take_suspect().filter(|_| is_conflict),
                sleep: None,
            })
        });
    }

    /// Adds a cell that the attempt lost over, or is to sleep on.
    pub(crate) fn involve(&mut self, origin: &Origin) {
        let (Some(lost), Some(identity)) = (&mut self.0, origin.identity()) else {
            return;
        };
        let names = lost.variables.len();
        match (lost.variables.iter_mut()).find(|(name, _)| identity.is_called(name)) {
            Some((_, numbers)) => match identity.number.filter(|new| !numbers.contains(new)) {
                Some(_) if numbers.len() == FOLLOWED => lost.has_more_variables = true,
                new => numbers.extend(new),
            },
            None if names == MOST_NAMES => lost.has_more_variables = true,
            None => (lost.variables).push((identity.name(), Vec::from_iter(identity.number))),
        }
    }

    /// The transaction goes to sleep on the cells involved.
    pub(crate) fn sleep(&mut self, is_task: bool) {
        let Some(lost) = &mut self.0 else { return };
        lost.fall_back_on_suspect();
        let sleep = lost.sleep.insert(Arc::new(Asleep {
            site: lost.site,
            thread: std::thread::current(),
            is_task,
            is_blocked: lost.is_conflict,
            variables: lost.variables.clone(),
            has_more_variables: lost.has_more_variables,
            since: sync::uptime(),
        }));
        record(|ledger| ledger.list(sleep));
    }

    /// The transaction runs again, or gives up.
    pub(crate) fn end(&mut self) {
        if let Some(lost) = self.0.take() {
            lost.record();
        }
    }
}

impl Drop for Setback {
    fn drop(&mut self) {
        self.end();
    }
}

impl Lost {
    fn fall_back_on_suspect(&mut self) {
        if let (true, Some((name, number))) = (self.variables.is_empty(), self.suspect.take()) {
            self.variables.push((name, Vec::from_iter(number)));
        }
    }

    fn record(mut self) {
        self.fall_back_on_suspect();
        let now = sync::uptime();
        record(|ledger| {
            let time_since = |then: Duration| now.saturating_sub(then.max(ledger.since));
            let lost = time_since(self.began);
            let slept = (self.sleep).map_or(Duration::ZERO, |sleep| time_since(sleep.since));
            let tally = ledger.tally(self.site);
            tally.attempts += 1;
            if !self.is_conflict {
                tally.retries += 1;
                tally.time_asleep += slept;
                return;
            }
            tally.conflicts += 1;
            tally.time_lost += lost;
            tally.time_blocked += slept;
            let names = self.variables.len() as u32;
            for (name, numbers) in self.variables {
                let blame = ledger.blame(self.site, name);
                blame.conflicts += 1;
                blame.time_lost += lost / names;
                numbers
                    .into_iter()
                    .for_each(|number| blame.count(number, 1));
            }
        });
    }
}
