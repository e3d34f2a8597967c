//! The APIs of `stm` 0.4 and `fast-stm` 0.7 on the [`hytm`] engine.
//!
//! Change the line for the crate that you use in Cargo.toml, and leave the source as it is:
//!
//! ```toml
//! fast-stm = { package = "hytm-compat", version = "0.1" }
//! ```
//!
//! # Using `hytm` beside it
//!
//! Both APIs share one engine, so one transaction can use both, and a program can move over a
//! function at a time.
//!
//! ```
//! use hytm_compat::hytm::{self, collections::TQueue};
//! use hytm_compat::{StmResult, TVar, Transaction, atomically};
//!
//! fn next_ticket(tx: &mut Transaction, issued: &TVar<u32>) -> StmResult<u32> {
//!     issued.modify(tx, |count| count + 1)?;
//!     issued.read(tx)
//! }
//! let (issued, waiting) = (TVar::new(0), TQueue::unbounded());
//!
//! // New code inside an old transaction.
//! atomically(|tx| {
//!     let ticket = next_ticket(tx, &issued)?;
//!     waiting.push(tx.as_hytm(), ticket)
//! });
//! // Old code inside a new one.
//! let tickets = hytm::atomically(|tx| {
//!     let ticket = Transaction::within(tx, |tx| next_ticket(tx, &issued))?;
//!     waiting.push(tx, ticket)?;
//!     waiting.drain(tx)
//! });
//! assert_eq!(tickets, [1, 2]);
//! ```
//!
//! # Features
//!
//! | feature | effect |
//! | --- | --- |
//! | `wait-on-retry` (default) | [`retry`] sleeps. Without it, the thread yields and runs the closure again. |
//! | `early-conflict-detection` | A `control` function also hears of the conflicts that reads and writes meet. They are detected either way. |
//! | `profiling` | Adds `Transaction::profile_with` and its relatives. |
//! | `hytm-profile` | Adds `hytm::profile`, which says where the conflicts are and who is asleep. It is unrelated to `profiling`. |
//! | `bench` | Adds `init_transaction` and `commit_transaction`. |
//! | `hash-registers` | None: the engine indexes a log once it is long. |
//!
//! # What behaves differently
//!
//! - A closure never sees torn state. Instead, any read or write may return [`StmError::Failure`],
//!   so pass errors up with `?`: an `unwrap` there panics on a conflict.
//! - What an abandoned [`or`](Transaction::or) branch read must still hold at the commit.
//! - A replaced value is dropped a little later, on any thread. See [`hytm::flush`].
//! - [`TVar::write_atomic`] wakes sleepers, and [`TVar::read_ref_atomic`] clones.
//!
//! # What is left out
//!
//! - `TVar::control_block` hands out the lock around a value, and there is no such lock.
//! - [`Transaction`] is neither `Send` nor `Sync`: its thread keeps what it has read from being freed.
//! - A closure cannot replace or commit the `Transaction` that it was lent, for the same reason.

mod detached;
#[cfg(feature = "profiling")]
mod profiling;
mod result;
mod run;
mod transaction;
mod tvar;

pub use hytm;
pub use hytm::{StmError, StmResult, guard, retry, unwrap_or_retry};
#[cfg(feature = "profiling")]
pub use profiling::TransactionTallies;
pub use result::{
    StmClosureResult, TransactionClosureResult, TransactionError, TransactionResult, abort,
    unwrap_or_abort,
};
pub use run::{TransactionControl, atomically, atomically_with_err};
pub use transaction::{Transaction, optionally};
#[cfg(feature = "bench")]
pub use transaction::{commit_transaction, init_transaction};
pub use tvar::TVar;
