//! What the running loop asks of an attempt whose closure has returned.

use super::{Attempt, Doom, Hooks, Mode, Route};
use crate::cell::CellRef;
use crate::cell::orec::Snapshot;
use crate::commit::{Age, Logs};
use crate::memory::{Collect, Collection, Garbage, Memory};

impl Attempt {
    #[inline(always)]
    pub(crate) fn doom(&self) -> Option<Doom> {
        self.doom
    }

    pub(crate) fn mode(&self) -> Mode {
        self.mode
    }

    pub(crate) fn large_commit(&self) -> u64 {
        self.large_commit.get()
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        self.snapshot
    }

    #[inline(always)]
    pub(crate) fn has_writes(&self) -> bool {
        self.route == Route::Buffered && !self.room.writes.entries().is_empty()
    }

    #[inline(always)]
    pub(crate) fn logs(&self) -> Logs<'_> {
        Logs {
            snapshot: self.snapshot,
            age: match self.mode {
                Mode::Prioritized => self.committer.age(),
                _ => Age::NONE,
            },
            reads: self.room.reads.entries(),
            writes: self.room.writes.entries(),
        }
    }

    /// Reads and writes so far, as a measure of the work that a conflict throws away.
    pub(crate) fn size(&self) -> usize {
        self.room.reads.entries().len() + 2 * self.room.writes.entries().len()
    }

    /// With repeats.
    pub(crate) fn cells_read(&self) -> impl Iterator<Item = CellRef> {
        self.room.reads.cells().chain(self.room.writes.cells_read())
    }

    pub(crate) fn cells_written(&self) -> impl Iterator<Item = CellRef> {
        self.room.writes.cells()
    }

    #[inline(always)]
    pub(crate) fn is_untidy(&self) -> bool {
        self.untidy
    }

    #[inline(always)]
    pub(crate) fn has_boxes(&self) -> bool {
        self.has_boxes
    }

    /// Hands over all that the attempt owns and has not committed, without running any user code.
    /// Returns the hooks that are to run.
    pub(crate) fn tidy(&mut self, committed: bool) -> Option<Hooks> {
        let memory = &self.committer.memory;
        if !committed {
            self.room.boxes.reject_from(0);
            self.has_boxes = false;
        }
        self.room.boxes.tidy(memory);
        self.room.writes.tidy();
        self.room.scratch.tidy();
        self.hooks.tidy(committed, memory)
    }

    /// Hands over the boxes that the attempt replaced. It is still pinned, as `flush` requires.
    ///
    /// # Safety
    ///
    /// It has committed.
    #[inline(always)]
    pub(crate) unsafe fn retire_replaced(&mut self, collect: Collect) -> Collection<'static> {
        // SAFETY: the caller's promise.
        unsafe { self.room.boxes.retire(&self.committer.memory, collect) }
    }

    /// Frees the logs once no late helper can be reading them.
    pub(crate) fn retire(self, memory: &Memory) {
        memory.leave(Garbage::boxed(Box::new(self)));
    }
}
