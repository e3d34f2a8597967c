//! One run of a closure: its snapshot, and the reads and writes that keep to it.

mod plan;
mod tidy;

use std::sync::atomic::Ordering::SeqCst;

use crate::cell::CellRef;
use crate::commit;
use crate::descriptor::WriteEntry;
use crate::hooks::Hooks;
use crate::log::{ReadLog, Scratch, SharedBuffer, Write, WriteLog};
use crate::orec::{self, Author, Snapshot};
use crate::priority::Turn;
use crate::reclaim::DropFn;
use crate::result::{StmError, StmResult};
use crate::sync::rarely;
use crate::world::world;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Logged,
    /// Logged, and marking each cell so that other commits leave it alone.
    Prioritized(Turn),
    /// Read-only without a log, so it can neither move its snapshot nor sleep.
    Unlogged,
    /// Inside a section that the dispatcher keeps atomic, so it needs no snapshot and no log.
    Isolated,
}

impl Mode {
    #[inline]
    pub(crate) fn turn(self) -> Option<Turn> {
        match self {
            Self::Prioritized(turn) => Some(turn),
            _ => None,
        }
    }
}

/// Public only because the sealed part of `Reader` mentions it.
pub struct Attempt {
    /// The bound that the inlined paths use: the snapshot's in `Logged` mode, and otherwise zero.
    gate_bound: u64,
    pub(crate) snapshot: Snapshot,
    pub(crate) reads: ReadLog,
    pub(crate) writes: WriteLog,
    pub(crate) mode: Mode,
    /// An access failed. Whatever the closure makes of the error, this attempt cannot commit.
    pub(crate) doomed: bool,
    /// The write log holds boxes, which must be handed on before the next attempt.
    pub(crate) has_boxes: bool,
    /// Something beyond log entries is left, so `tidy` must run before the next attempt.
    pub(crate) untidy: bool,
    published: SharedBuffer<WriteEntry>,
    pub(crate) scratch: Scratch,
    pub(crate) hooks: Hooks,
    small_attempts: u32,
}

// SAFETY: it is sent only at thread exit, to be freed. Its cell pointers are not followed then,
// and it has no hooks between attempts.
unsafe impl Send for Attempt {}

impl Attempt {
    pub(crate) fn new() -> Self {
        Self {
            gate_bound: 0,
            snapshot: Snapshot::closed(Author::ANONYMOUS),
            reads: ReadLog::new(),
            writes: WriteLog::new(),
            mode: Mode::Logged,
            doomed: false,
            has_boxes: false,
            untidy: false,
            published: SharedBuffer::new(),
            scratch: Scratch::default(),
            hooks: Hooks::default(),
            small_attempts: 0,
        }
    }

    #[inline]
    pub(crate) fn begin(&mut self, mode: Mode, author: Author) {
        let snapshot = match mode {
            // A section that read the clock now would abort whenever anyone advanced it.
            Mode::Isolated => Snapshot::closed(author),
            _ => Snapshot::at(world().hot.clock.now(), author),
        };
        self.reads.clear();
        self.writes.clear();
        self.mode = mode;
        self.doomed = false;
        self.set_snapshot(snapshot);
    }

    #[inline]
    fn set_snapshot(&mut self, snapshot: Snapshot) {
        self.snapshot = snapshot;
        self.gate_bound = if self.mode == Mode::Logged {
            snapshot.bound
        } else {
            0
        };
    }

    #[inline]
    fn gate(&self) -> Snapshot {
        Snapshot {
            bound: self.gate_bound,
            ..self.snapshot
        }
    }

    #[inline]
    pub(crate) fn read(&mut self, cell: CellRef) -> StmResult<u64> {
        match self.read_quickly(cell) {
            Some((_, word)) => Ok(word),
            None => self.read_slowly(cell),
        }
    }

    /// The stamp and value of a cell that this attempt has not written, if nothing is unusual.
    #[inline]
    pub(crate) fn read_quickly(&mut self, cell: CellRef) -> Option<(u64, u64)> {
        if self.writes.may_hold(cell) {
            rarely();
            return None;
        }
        let found = cell.read(self.gate())?;
        self.reads.try_push(cell).then_some(found)
    }

    /// For callers whose own fast path has failed.
    #[cold]
    #[inline(never)]
    pub(crate) fn read_out_of_line(&mut self, cell: CellRef) -> StmResult<u64> {
        self.read(cell)
    }

    #[cold]
    pub(crate) fn read_slowly(&mut self, cell: CellRef) -> StmResult<u64> {
        if let Some(position) = self.find_write(cell) {
            return Ok(self.writes.entries()[position].new);
        }
        let (_, word) = self.open(cell)?;
        if matches!(self.mode, Mode::Logged | Mode::Prioritized(_)) && !self.reads.try_push(cell) {
            self.untidy = true;
            self.reads.push(cell);
        }
        Ok(word)
    }

    #[inline]
    fn find_write(&mut self, cell: CellRef) -> Option<usize> {
        self.untidy |= self.writes.uses_index();
        self.writes.position(cell)
    }

    /// Takes charge of `new`, whatever the result.
    #[inline(always)]
    pub(crate) fn write(
        &mut self,
        cell: CellRef,
        new: u64,
        destructor: Option<DropFn>,
    ) -> StmResult<()> {
        cell.pair.expect_write();
        if self.writes.may_hold(cell) {
            rarely();
        } else if let Some((seen, old)) = cell.read(self.gate()) {
            self.log_first_write(Write {
                cell,
                seen,
                old,
                new,
                destructor,
            });
            return Ok(());
        }
        self.write_slowly(cell, new, destructor)
    }

    #[inline]
    pub(crate) fn log_first_write(&mut self, write: Write) {
        if !self.writes.has_room() {
            rarely();
            self.untidy = true;
        }
        self.writes.push(write);
        if write.destructor.is_some() {
            self.has_boxes = true;
        }
    }

    #[cold]
    pub(crate) fn write_slowly(
        &mut self,
        cell: CellRef,
        new: u64,
        destructor: Option<DropFn>,
    ) -> StmResult<()> {
        self.untidy |= destructor.is_some();
        if let Some(position) = self.find_write(cell) {
            self.writes.overwrite(position, new);
            return Ok(());
        }
        let (seen, old) = self
            .open(cell)
            .inspect_err(|_| self.writes.reject(new, destructor))?;
        self.log_first_write(Write {
            cell,
            seen,
            old,
            new,
            destructor,
        });
        Ok(())
    }

    /// The cell's committed stamp and value, consistent with everything read so far.
    fn open(&mut self, cell: CellRef) -> StmResult<(u64, u64)> {
        match self.mode {
            Mode::Isolated => {
                let (found, word) = cell.pair.load();
                // Half of a software commit may be written back, so an owned value is unusable.
                return if orec::is_token(found) {
                    self.fail()
                } else {
                    Ok((found, word))
                };
            }
            // An expired holder must not overwrite its successor's marks.
            Mode::Prioritized(turn) if world().hot.priority.holder() == Some(turn) => {
                // Pairs with `yields_to_priority`: it sees the mark, or we see its token below.
                cell.mark.swap(turn.ticket(), SeqCst);
            }
            _ => {}
        }
        loop {
            if let Some(found) = cell.read(self.snapshot) {
                return Ok(found);
            }
            let found = cell.pair.orec();
            if orec::is_token(found) {
                commit::dislodge(cell, found);
            } else if !self.snapshot.admits(found) && !self.extend_to(orec::time_of(found)) {
                return self.fail();
            }
        }
    }

    fn fail<T>(&mut self) -> StmResult<T> {
        self.doomed = true;
        Err(StmError::Failure)
    }

    /// Moves the snapshot up to `time` if all that was read is unchanged.
    fn extend_to(&mut self, time: u64) -> bool {
        let now = world().hot.clock.advance_to(time);
        if self.doomed || self.mode == Mode::Unlogged {
            return false;
        }
        for cell in self.reads.cells() {
            loop {
                match cell.pair.orec() {
                    found if self.snapshot.still_holds(found) => break,
                    found if orec::is_token(found) => commit::dislodge(cell, found),
                    _ => return false,
                }
            }
        }
        self.set_snapshot(Snapshot::at(now, self.snapshot.author));
        true
    }

    /// Reads and writes so far, as a measure of the work that a conflict throws away.
    pub(crate) fn size(&self) -> usize {
        self.reads.entries().len() + self.writes.entries().len()
    }
}
