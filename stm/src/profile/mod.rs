//! What the conflict profiler records. The layers above call down into it, and without the
//! `profile` feature each such call is empty and each type has no size.
//!
//! - Nothing here waits for another thread, except `read`, which gives up after a second.
//! - Nothing is recorded inside a section: an attempt is noted before its section opens, and its
//!   outcome after that has ended.
//! - No user's code runs here, except a label's `Display`.

#[cfg(feature = "profile")]
mod ledger;
#[cfg(feature = "profile")]
mod numbers;
#[cfg(feature = "profile")]
mod origin;
#[cfg(feature = "profile")]
mod tally;
#[cfg(feature = "profile")]
mod trace;
#[cfg(feature = "profile")]
pub use self::{
    ledger::{read, reset},
    origin::{Name, Origin, Parts},
    tally::{Asleep, Blame, Tally},
    trace::*,
};

#[cfg(not(feature = "profile"))]
mod off;
#[cfg(not(feature = "profile"))]
pub use off::*;

pub(crate) const IS_ON: bool = cfg!(feature = "profile");

/// How an attempt ended the transaction.
#[derive(Clone, Copy)]
pub enum Ending {
    /// It ran and committed in a section.
    Section,
    /// It ran in software and committed in a section.
    CommitSection,
    /// It ran and committed in software.
    Software,
    /// It returned a user's error.
    Abort,
}
