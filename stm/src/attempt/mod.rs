//! One run of a closure: its snapshot, and the reads and writes that keep to it.

mod boxes;
mod branch;
mod buffer;
mod ending;
mod hooks;
mod reads;
pub(crate) mod result;
mod room;
mod scratch;
mod section;
mod writes;

use std::cell::Cell;

pub(crate) use hooks::Hooks;
use result::{StmError, StmResult};
use room::Room;

use crate::cell::orec::{self, Author, Snapshot};
use crate::cell::value::Boxing;
use crate::cell::{CellRef, clock};
use crate::commit::Committer;
use crate::memory::Spares;
use crate::sync;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Logged,
    /// Logged, and marking each cell so that other commits leave it alone.
    Prioritized,
    /// Read-only without a log, so it can neither move its snapshot nor sleep.
    Unlogged,
}

/// What an access has to do before it looks at the cell.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    /// Nothing: the attempt has not written yet.
    Direct,
    /// Look in the write log.
    Buffered,
    /// Work in place, inside a section that the dispatcher keeps atomic.
    Isolated,
}

/// Why an attempt cannot commit, whatever the closure makes of the error that it was given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Doom {
    Conflict,
    /// It met the large commit `Attempt::large_commit`, and may not help it.
    LargeCommit,
    /// It wrote in place, and then had to take that back.
    NeedsUndo,
}

/// Public only because the sealed part of `Reader` mentions it.
#[repr(C)]
pub struct Attempt {
    // These seven are set together, and so are kept together.
    route: Route,
    mode: Mode,
    doom: Option<Doom>,
    /// Boxes that it finds in cells stay allocated until it ends.
    is_protected: bool,
    /// Something beyond log entries and boxes is left, so `tidy` must run when it ends.
    untidy: bool,
    /// It is a task's, and gives up rather than spend long on another's commit.
    avoids_large_commits: bool,
    has_boxes: bool,
    /// The bound that the inlined paths use: the snapshot's in `Logged` mode, and otherwise zero.
    gate_bound: u64,
    snapshot: Snapshot,
    room: Room,
    committer: &'static Committer,
    /// Rises with each write in place.
    writes_in_place: usize,
    /// The token of the last large commit that doomed an attempt.
    large_commit: Cell<u64>,
    hooks: Hooks,
    /// Set aside while `room` is large.
    modest: Option<Box<Room>>,
    /// Attempts in a row that have not needed large logs.
    small_attempts: u32,
}

// SAFETY: it is sent only at thread exit, to be freed. None of its pointers is followed then, and
// it has no hooks or boxes between attempts.
unsafe impl Send for Attempt {}

/// A cell that is open for writing.
#[derive(Clone, Copy)]
pub(crate) struct Opened {
    cell: CellRef,
    /// What it holds in this attempt.
    pub(crate) word: u64,
    /// Its entry in the write log, if there is a log.
    position: Option<usize>,
}

impl Attempt {
    /// `committer` is the calling thread's, and is used only during its attempts.
    pub(crate) fn new(committer: &'static Committer) -> Self {
        Self {
            route: Route::Direct,
            mode: Mode::Logged,
            doom: None,
            is_protected: false,
            untidy: false,
            avoids_large_commits: false,
            has_boxes: false,
            gate_bound: 0,
            snapshot: Snapshot::closed(committer.shared().author),
            room: Room::new(),
            committer,
            writes_in_place: 0,
            large_commit: Cell::new(0),
            hooks: Hooks::default(),
            modest: None,
            small_attempts: 0,
        }
    }

    /// The thread is pinned from now until the attempt has ended.
    #[inline(always)]
    pub(crate) fn begin(&mut self, mode: Mode, author: Author, avoids_large_commits: bool) {
        self.reset(Route::Direct, mode, avoids_large_commits);
        self.room.writes.clear();
        self.set_snapshot(Snapshot::at(clock().now(), author));
    }

    #[inline(always)]
    fn reset(&mut self, route: Route, mode: Mode, avoids_large_commits: bool) {
        self.route = route;
        self.mode = mode;
        self.doom = None;
        // A section is aborted by any change to what it has read.
        self.is_protected = route == Route::Isolated;
        self.untidy = mode == Mode::Prioritized;
        self.avoids_large_commits = avoids_large_commits;
        self.has_boxes = false;
        self.room.reads.clear();
        self.room.scratch.clear();
    }

    #[inline(always)]
    fn set_snapshot(&mut self, snapshot: Snapshot) {
        self.snapshot = snapshot;
        self.gate_bound = match self.mode {
            Mode::Logged => snapshot.bound,
            _ => 0,
        };
    }

    #[inline(always)]
    fn gate(&self) -> Snapshot {
        Snapshot {
            bound: self.gate_bound,
            ..self.snapshot
        }
    }

    /// What may be read with no call to `read`.
    #[inline(always)]
    pub(crate) fn unlogged_gate(&self) -> Snapshot {
        match self.mode {
            Mode::Unlogged => self.snapshot,
            _ => Snapshot::closed(self.snapshot.author),
        }
    }

    #[inline(always)]
    pub(crate) fn spares(&self) -> &'static Spares {
        &self.committer.memory.spares
    }

    /// It has to come before any access whose box is then looked into.
    #[inline(always)]
    pub(crate) fn protect_boxes(&mut self) {
        if !self.is_protected {
            self.is_protected = true;
            self.committer.memory.protect();
        }
    }

    #[inline(always)]
    pub(crate) fn read(&mut self, cell: CellRef) -> StmResult<u64> {
        if self.route != Route::Direct {
            if self.route == Route::Isolated {
                return self.read_in_place(cell);
            }
            if self.room.writes.may_hold(cell) {
                return self.read_slowly(cell);
            }
        }
        match cell.read(self.gate()) {
            Some((_, word)) if self.room.reads.try_push(cell) => Ok(word),
            _ => self.read_slowly(cell),
        }
    }

    /// For callers whose own fast path has failed.
    #[cold]
    #[inline(never)]
    pub(crate) fn read_out_of_line(&mut self, cell: CellRef) -> StmResult<u64> {
        self.read(cell)
    }

    #[cold]
    fn read_slowly(&mut self, cell: CellRef) -> StmResult<u64> {
        if let Some(position) = self.room.writes.position(cell) {
            return Ok(self.room.writes.word(position));
        }
        let (_, word) = self.open(cell)?;
        if self.mode != Mode::Unlogged {
            self.log_read(cell);
        }
        Ok(word)
    }

    fn log_read(&mut self, cell: CellRef) {
        while !self.room.reads.try_push(cell) {
            self.untidy = true;
            self.room.reads.grow(&self.committer.memory);
        }
    }

    /// An address that holds `word` until the attempt ends.
    #[inline(always)]
    pub(crate) fn keep(&mut self, word: u64) -> *const u64 {
        loop {
            if let Some(address) = self.room.scratch.try_keep(word) {
                return address;
            }
            self.untidy = true;
            self.room.scratch.grow();
        }
    }

    /// The first half of a write. Without the second, the cell is written with what it holds.
    #[inline(always)]
    pub(crate) fn open_for_write(&mut self, cell: CellRef, is_read: bool) -> StmResult<Opened> {
        if self.route == Route::Isolated {
            return self.open_in_place(cell).map(|word| Opened {
                cell,
                word,
                position: None,
            });
        }
        cell.pair.expect_write();
        self.route = Route::Buffered;
        let quick = match self.room.writes.may_hold(cell) {
            true => None,
            false => (cell.read(self.gate())).and_then(|found| {
                Some((self.room.writes.try_push(cell, found, is_read)?, found.1))
            }),
        };
        let (position, word) = match quick {
            Some(quick) => quick,
            None => {
                let position = self.open_for_write_slowly(cell, is_read)?;
                (position, self.room.writes.word(position))
            }
        };
        Ok(Opened {
            cell,
            word,
            position: Some(position),
        })
    }

    #[cold]
    fn open_for_write_slowly(&mut self, cell: CellRef, is_read: bool) -> StmResult<usize> {
        if let Some(position) = self.room.writes.position(cell) {
            self.room.writes.prepare_to_overwrite(position);
            return Ok(position);
        }
        let found = self.open(cell)?;
        loop {
            if let Some(position) = self.room.writes.try_push(cell, found, is_read) {
                return Ok(position);
            }
            self.untidy = true;
            self.room.writes.grow(&self.committer.memory);
        }
    }

    /// The second half of a write.
    ///
    /// # Safety
    ///
    /// `opened` came from the attempt's latest access. `new` is a word of the cell's type, whose
    /// boxing is `boxing`, and the caller gives up its box.
    #[inline(always)]
    pub(crate) unsafe fn write(&mut self, opened: Opened, new: u64, boxing: Option<Boxing>) {
        if let Some(boxing) = boxing {
            self.has_boxes = true;
            if !self.room.boxes.has_room() {
                sync::rarely();
                self.untidy = true;
            }
            // SAFETY: the caller's promise. The box replaced is an earlier write's, or else the
            // cell's, which is still there if the commit finds the cell's stamp unchanged.
            unsafe { self.room.boxes.record(opened.word, new, boxing) };
        }
        match opened.position {
            // SAFETY: no entry has been removed since.
            Some(position) => unsafe { self.room.writes.set(position, new) },
            None => self.write_in_place(opened.cell, new),
        }
    }

    /// Has `value` dropped when the attempt is over, since its destructor may run a transaction.
    #[cold]
    pub(crate) fn reject<T: Send + 'static>(&mut self, value: T) {
        self.untidy = true;
        (self.room.boxes).reject(crate::memory::Garbage::boxed(Box::new(value)));
    }

    /// The cell's committed stamp and value, consistent with everything read so far.
    fn open(&mut self, cell: CellRef) -> StmResult<(u64, u64)> {
        if self.mode == Mode::Prioritized {
            self.committer.mark(cell);
        }
        loop {
            if let Some(found) = cell.read(self.snapshot) {
                return Ok(found);
            }
            let found = cell.pair.orec();
            let progress = match orec::is_token(found) {
                true => self.dislodge(cell, found),
                false if self.snapshot.admits(found) => Ok(()),
                false => self.extend_to(orec::time_of(found)),
            };
            if let Err(doom) = progress {
                return self.fail(doom);
            }
        }
    }

    fn dislodge(&self, cell: CellRef, token: u64) -> Result<(), Doom> {
        if !(self.avoids_large_commits && orec::is_large(token)) {
            self.committer.dislodge(cell, token);
        } else if !sync::holds_soon(|| cell.pair.orec() != token) {
            self.large_commit.set(token);
            return Err(Doom::LargeCommit);
        }
        Ok(())
    }

    #[cold]
    fn fail<T>(&mut self, doom: Doom) -> StmResult<T> {
        self.doom.get_or_insert(doom);
        Err(StmError::Failure)
    }

    /// Moves the snapshot up to `time` if all that was touched is unchanged.
    fn extend_to(&mut self, time: u64) -> Result<(), Doom> {
        let now = clock().advance_to(time);
        if self.doom.is_some() || self.mode == Mode::Unlogged {
            return Err(Doom::Conflict);
        }
        for cell in self.room.reads.cells().chain(self.room.writes.cells()) {
            loop {
                match cell.pair.orec() {
                    found if self.snapshot.still_holds(found) => break,
                    found if orec::is_token(found) => self.dislodge(cell, found)?,
                    _ => return Err(Doom::Conflict),
                }
            }
        }
        self.set_snapshot(Snapshot::at(now, self.snapshot.author));
        Ok(())
    }
}
