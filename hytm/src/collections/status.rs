//! The one variable that a blocked queue operation reads.
//!
//! The engine wakes sleepers one at a time, and stops when a variable again holds what the rest
//! saw. A position or a count never does, so those who slept on one would all wake for each item.
//! A status goes back to "empty" as soon as the first of them has taken it.

use crate::{Reader, StmResult, TVar, Transaction};

/// What a [`Status`] says of the number of items.
#[derive(Clone, Copy)]
pub(super) enum Level {
    /// Neither of the others is promised.
    Unmarked = 0,
    Empty = 1,
    Full = 2,
}

const CLOSED: u8 = 4;

/// A level, and whether the queue is closed. An integer, which every target stores in place.
#[derive(Clone, Copy)]
pub(super) struct Flags(u8);

impl Flags {
    #[inline]
    pub(super) fn is(self, level: Level) -> bool {
        self.0 & !CLOSED == level as u8
    }

    #[inline]
    pub(super) fn is_closed(self) -> bool {
        self.0 & CLOSED != 0
    }
}

pub(super) struct Status {
    flags: TVar<u8>,
    /// Repeats a flag, for those who should not conflict with changes of level.
    pub(super) closed: TVar<bool>,
}

impl Status {
    #[track_caller]
    pub(super) fn open(is_empty: bool) -> Self {
        let level = if is_empty {
            Level::Empty
        } else {
            Level::Unmarked
        };
        Self {
            flags: TVar::new(level as u8),
            closed: TVar::new(false),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn read(&self, tx: &mut impl Reader) -> StmResult<Flags> {
        self.flags.read(tx).map(Flags)
    }

    /// Sets the level, unless `current` has it already.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn mark(&self, tx: &mut Transaction, current: Flags, level: Level) -> StmResult<()> {
        if current.is(level) {
            return Ok(());
        }
        self.write(tx, current.0 & CLOSED | level as u8)
    }

    #[inline(never)]
    fn write(&self, tx: &mut Transaction, flags: u8) -> StmResult<()> {
        self.flags.write(tx, flags)
    }

    pub(super) fn is_closed(&self, tx: &mut impl Reader) -> StmResult<bool> {
        self.closed.read(tx)
    }

    /// Returns whether the queue was open.
    pub(super) fn close(&self, tx: &mut Transaction) -> StmResult<bool> {
        if self.is_closed(tx)? {
            return Ok(false);
        }
        self.flags.modify(tx, |flags| flags | CLOSED)?;
        self.closed.write(tx, true)?;
        Ok(true)
    }
}
