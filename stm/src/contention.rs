//! What a transaction does between losing an attempt and making the next.

use std::time::{Duration, Instant};

use crate::attempt::Mode;
use crate::counters::Event;
use crate::local::Local;
use crate::priority::{EndsTurn, Turn};
use crate::result::TimedOut;
use crate::sync;
use crate::world::world;

/// A transaction takes priority at its second conflict once it has lost this many accesses.
const WORK_WORTH_PRIORITY: usize = 1024;
const SHORTEST_LEASE: Duration = Duration::from_millis(1);
const LEASE_PER_ACCESS: Duration = Duration::from_nanos(100);

/// The history of a transaction that has lost at least one attempt since it last slept.
#[derive(Default)]
pub(crate) struct Contention {
    conflicts: u32,
    lost_work: usize,
    age: Option<u64>,
    lease: Duration,
    turn: EndsTurn,
}

impl Contention {
    pub(crate) fn mode(&self) -> Mode {
        self.turn.0.map_or(Mode::Logged, Mode::Prioritized)
    }

    /// Waits until another attempt is worth making, after one of `size` accesses was lost,
    /// perhaps to the holder of the turn `blocker`.
    pub(crate) fn recover(
        &mut self,
        size: usize,
        blocker: Option<Turn>,
        conflicts_before_priority: u32,
        limit: Option<Instant>,
    ) -> Result<(), TimedOut> {
        self.conflicts = self.conflicts.saturating_add(1);
        self.lost_work = self.lost_work.saturating_add(size);
        if self.turn.0.is_some_and(Turn::is_current) {
            // Beaten by a commit that was under way before the turn began. Each thread has one.
            return Ok(());
        }
        let starving = self.conflicts >= conflicts_before_priority
            || (self.conflicts >= 2 && self.lost_work >= WORK_WORTH_PRIORITY);
        if starving {
            return self.take_turn(size, limit);
        }
        match blocker {
            Some(turn) => turn.wait_for_end(limit)?,
            // Letting the winner run on with the line in its cache beats passing it to and fro.
            None => sync::spin(4 << self.conflicts.min(6)),
        }
        Ok(())
    }

    fn take_turn(&mut self, size: usize, limit: Option<Instant>) -> Result<(), TimedOut> {
        // The lease doubles only after running out, so it stays near the time that is needed.
        let estimate = SHORTEST_LEASE + LEASE_PER_ACCESS * u32::try_from(size).unwrap_or(u32::MAX);
        self.lease = estimate.max(self.lease * 2);
        let bids = &world().bids;
        let age = *self.age.get_or_insert_with(|| bids.join());
        self.turn.0 = Some(bids.win_turn(age, self.lease, limit)?);
        Local::enter().slot().counters.count(Event::PRIORITY);
        Ok(())
    }
}

#[cfg(all(test, not(hytm_loom)))]
mod tests {
    use std::panic::{self, AssertUnwindSafe};
    use std::sync::mpsc::{self, Sender};

    use super::*;
    use crate::dispatch::{self, Software};
    use crate::{TVar, atomically, retry};

    struct Witness(Option<(Turn, Sender<bool>)>);

    impl Drop for Witness {
        fn drop(&mut self) {
            if let Some((turn, still_held)) = &self.0 {
                still_held.send(turn.is_current()).unwrap();
            }
        }
    }

    #[test]
    fn priority_ends_before_destructors_run() {
        for panics in [false, true] {
            let (var, rival) = (TVar::new(Witness(None)), TVar::new(0));
            let (still_held, report) = mpsc::channel();
            let mut has_ended = false;
            let body = |tx: &mut crate::Transaction<'_>| {
                rival.modify(tx, |n| n + 1)?;
                match tx.attempt.mode.turn() {
                    _ if has_ended => Ok(()),
                    None => {
                        let bump = || atomically(|tx| rival.modify(tx, |n| n + 1));
                        std::thread::scope(|scope| scope.spawn(bump).join().unwrap());
                        Ok(())
                    }
                    Some(turn) => {
                        has_ended = true;
                        var.write(tx, Witness(Some((turn, still_held.clone()))))?;
                        assert!(!panics);
                        retry()
                    }
                }
            };
            let run = || dispatch::atomically_timeout(Software, Duration::from_millis(500), body);
            let outcome = hytm_testkit::deadline(60, || panic::catch_unwind(AssertUnwindSafe(run)));
            assert_eq!((outcome.is_err(), report.try_recv()), (panics, Ok(false)));
        }
    }
}
