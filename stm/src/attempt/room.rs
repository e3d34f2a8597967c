//! The memory of an attempt's logs, and what becomes of it when it has grown large.
//!
//! A thread keeps modest logs for good. Large ones go on its shelf between attempts, where `flush`
//! or the reclaimer can free them if the thread goes idle. Each attempt takes them back, until
//! many in a row have not needed them.

use std::mem;

use super::Attempt;
use super::boxes::Boxes;
use super::reads::ReadLog;
use super::scratch::Scratch;
use super::writes::WriteLog;
use crate::memory::Garbage;
use crate::sync::CHECKING;

const MODEST_BYTES: usize = if CHECKING { 512 } else { 96 << 10 };
const MODEST_ACCESSES: usize = 1024;
const MOST_SMALL_ATTEMPTS: u32 = 64;

pub(super) struct Room {
    pub(super) reads: ReadLog,
    pub(super) writes: WriteLog,
    pub(super) boxes: Boxes,
    pub(super) scratch: Scratch,
}

impl Room {
    pub(super) fn new() -> Self {
        Self {
            reads: ReadLog::new(),
            writes: WriteLog::new(),
            boxes: Boxes::default(),
            scratch: Scratch::default(),
        }
    }

    fn bytes(&self) -> usize {
        self.reads.bytes() + self.writes.bytes() + self.boxes.bytes() + self.scratch.bytes()
    }
}

impl Attempt {
    /// Puts large logs aside, once the attempt has handed over all that they own. Returns whether
    /// to `unshelve` before the next attempt.
    pub(crate) fn shelve(&mut self) -> bool {
        if self.room.bytes() <= MODEST_BYTES {
            return false;
        }
        self.small_attempts = match self.size() > MODEST_ACCESSES {
            true => 0,
            false => self.small_attempts + 1,
        };
        // An attempt in a section would take these entries for its own.
        self.room.writes.clear();
        let mut large = self.modest.take().unwrap_or_else(|| Box::new(Room::new()));
        mem::swap(&mut *large, &mut self.room);
        let (memory, large) = (&self.committer.memory, Garbage::boxed(large));
        if self.small_attempts >= MOST_SMALL_ATTEMPTS {
            self.small_attempts = 0;
            memory.retire_large(large);
            return false;
        }
        memory.shelve(large);
        true
    }

    /// Takes large logs back, if they are still there. Then the attempt has to be tidied.
    pub(crate) fn unshelve(&mut self) {
        if let Some(shelved) = self.committer.memory.unshelve() {
            // SAFETY: only `shelve` fills the shelf.
            let mut room = unsafe { shelved.unbox::<Room>() };
            mem::swap(&mut *room, &mut self.room);
            self.modest = Some(room);
        }
    }
}
