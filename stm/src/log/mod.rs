//! What an attempt records. Each thread reuses one set of logs.

mod buffer;
mod reads;
mod scratch;
mod writes;

pub(crate) use buffer::SharedBuffer;
pub(crate) use reads::{ReadEntry, ReadLog};
pub(crate) use scratch::Scratch;
pub(crate) use writes::{Write, WriteLog};

/// The entries that a log starts with.
const INITIAL_CAPACITY: usize = if crate::sync::CHECKING { 2 } else { 128 };

/// A log with room for more entries than this gives the room back once it goes unused.
pub(crate) const OVERSIZED: usize = 8192;
