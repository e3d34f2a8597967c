//! The software engine of [`hytm`](https://docs.rs/hytm). Depend on that crate: it re-exports
//! these types, and adds the other ways to run a transaction, the hardware path and collections.
//!
//! Each variable is a value word beside a versioned ownership record. An attempt reads from one
//! snapshot and buffers its writes. Its commit takes the records in address order, validates, and
//! decides with one compare-and-swap; any thread that meets a commit under way can finish it.

mod attempt;
mod cell;
mod clock;
mod commit;
mod contention;
mod counters;
mod descriptor;
#[doc(hidden)]
pub mod dispatch;
mod hooks;
mod local;
mod log;
mod orec;
mod priority;
mod reader;
mod reclaim;
mod registry;
mod result;
mod run;
mod running;
mod sync;
mod transaction;
mod tvar;
mod value;
mod wait;
mod world;

pub use reader::{ReadTransaction, Reader};
pub use reclaim::flush;
pub use result::{
    StmError, StmResult, TimedOut, TryError, TryResult, abort, guard, retry, unwrap_or_retry,
};
pub use transaction::{Transaction, optionally};
pub use tvar::TVar;

/// Runs `f` as one transaction in software, with no dispatcher and no count of commits.
///
/// It shares variables with `hytm::atomically`, and otherwise behaves the same.
#[inline]
pub fn atomically<R, F>(f: F) -> R
where
    F: FnMut(&mut Transaction<'_>) -> StmResult<R>,
{
    run::atomically(dispatch::Software, f)
}
