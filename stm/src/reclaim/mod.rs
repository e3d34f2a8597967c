//! Freeing what transactions replace.
//!
//! `crossbeam-epoch` says when a grace period is over, but runs no user's destructor: that would
//! happen inside somebody's pin, where a destructor could not start a transaction. Garbage waits
//! in a [`Bin`] instead, and is dropped between transactions.

mod bin;
mod chores;
mod flush;
mod garbage;
mod spares;

pub(crate) use bin::Bin;
pub(crate) use chores::Chores;
pub use flush::flush;
pub(crate) use garbage::{DropFn, Garbage, drop_box};
pub(crate) use spares::{Spares, drop_value, new_box};
