//! Work inside an *isolated section*, which other threads see as one step or not at all.
//!
//! A whole attempt can run in one. It then needs no snapshot and no log, and writes in place. Or a
//! software attempt can use one for its commit alone. Either way, a section gives up on a cell that
//! a software commit owns or a lease has marked, and stamps what it writes as a commit would.

use std::sync::atomic::Ordering::Relaxed;

use super::{Attempt, Doom, Mode, Route};
use crate::cell::orec;
use crate::cell::{CellRef, clock};
use crate::commit::{Age, Blocker, Outcome};
use crate::sync::rarely;

#[inline(always)]
pub(super) fn read_in_place(cell: CellRef) -> Option<u64> {
    let (found, word) = cell.pair.load();
    // Half of a software commit may be written back, so an owned value is unusable.
    if orec::is_token(found) {
        rarely();
        return None;
    }
    Some(word)
}

impl Attempt {
    /// Reading the clock now would make the section abort whenever anyone advanced it. Of the
    /// snapshot it uses only the author, which is always one of this thread's.
    #[inline(always)]
    pub(crate) fn begin_in_section(&mut self) {
        self.reset(Route::Isolated, Mode::Logged, false);
        self.writes_in_place = 0;
    }

    #[inline(always)]
    pub(crate) fn is_in_section(&self) -> bool {
        self.flags.route == Route::Isolated
    }

    #[inline(always)]
    pub(crate) fn leave_section(&mut self) {
        self.flags.route = Route::Direct;
        // It is an earlier attempt's, whose cells may be gone.
        self.room.writes.clear();
    }

    #[inline(always)]
    pub(crate) fn has_written_in_place(&self) -> bool {
        self.writes_in_place != 0
    }

    #[inline(always)]
    pub(super) fn open_in_place(&mut self, cell: CellRef) -> Option<u64> {
        if cell.attention() != 0 {
            self.attend_in_place(cell)?;
        }
        read_in_place(cell).or_else(|| self.fail(Doom::Conflict))
    }

    /// The read log, which a section has no other use for, lists the cells with sleepers.
    #[cold]
    fn attend_in_place(&mut self, cell: CellRef) -> Option<()> {
        if Blocker::of(cell, Age::NONE).is_some() {
            return self.fail(Doom::Conflict);
        }
        if cell.has_sleepers() {
            self.log_read(cell);
        }
        Some(())
    }

    #[inline(always)]
    pub(super) fn write_in_place(&mut self, cell: CellRef, new: u64) {
        let stamp = self.gate.author.stamp(clock().now());
        cell.pair.store_isolated(stamp, new);
        self.writes_in_place += 1;
    }

    /// The cells with sleepers that an attempt in a section has written.
    #[inline(always)]
    pub(crate) fn watched_in_section(&self) -> impl ExactSizeIterator<Item = CellRef> {
        self.room.reads.cells()
    }

    /// Commits a software attempt from inside a section. It writes nothing unless it commits, and
    /// gives `None` if a commit or a lease is in the way.
    #[inline]
    pub(crate) fn commit_in_section(&self) -> Option<Outcome> {
        let lost_to = |found: u64| (!orec::is_token(found)).then_some(Outcome::Lost);
        for cell in self.room.reads.cells() {
            let found = cell.pair.orec();
            if !self.snapshot().still_holds(found) {
                return lost_to(found);
            }
        }
        let mut outcome = Outcome::Committed;
        for (cell, entry) in self.room.writes.cells().zip(self.room.writes.entries()) {
            let found = cell.pair.orec();
            if found != entry.seen.load(Relaxed) {
                return lost_to(found);
            }
            if cell.attention() != 0 {
                if Blocker::of(cell, self.committer.age()).is_some() {
                    return None;
                }
                outcome = Outcome::CommittedBesideSleepers;
            }
        }
        // Read as late as possible: from here on, an advance aborts the section.
        let stamp = self.gate.author.stamp(clock().now());
        for (cell, entry) in self.room.writes.cells().zip(self.room.writes.entries()) {
            cell.pair.store_isolated(stamp, entry.new.load(Relaxed));
        }
        Some(outcome)
    }
}
