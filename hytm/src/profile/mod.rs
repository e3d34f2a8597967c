//! Where the conflicts are, and who is asleep. It needs the `profile` feature.
//!
//! ```
//! use hytm::{TVar, atomically, profile};
//!
//! let visits = TVar::new(0).labelled("visits");
//! std::thread::scope(|scope| {
//!     for _ in 0..2 {
//!         scope.spawn(|| (0..1000).for_each(|_| atomically(|tx| visits.modify(tx, |n| n + 1))));
//!     }
//! });
//! let report = profile::report();
//! assert_eq!(report.sites[0].commits.total(), 2000);
//! println!("{report}");
//! ```
//!
//! A variable is named by where it was made, and by its label if it has one: see
//! [`TVar::labelled`](crate::TVar::labelled). A collection is named likewise, as a whole.
//!
//! No transaction waits for the profiler, and its memory is bounded. `docs/profiling.md` in the
//! repository has a worked example and the limits.

mod conflicts;
mod sleepers;
mod table;
mod variable;

pub use conflicts::{Commits, Culprit, Report, Site, report};
pub use sleepers::{Sleeper, Sleepers, sleepers};
pub use variable::Variable;

/// Starts the counts and times of [`report`] again from zero. Labels and sleepers stay.
pub fn reset() {
    hytm_stm::dispatch::profile::reset();
}
