//! Sleeping until a word changes. This layer knows no cell: it watches any [`Source`].
//!
//! # Invariants
//!
//! 1. **A sleeper is *due* while its source shows something other than what it saw.** A writer
//!    takes the source and then looks for sleepers; a sleeper joins the list and then looks at the
//!    source. One of them finds the other.
//! 2. **While anyone on a list is due, a *turn* is out.** A write gives one to the oldest due
//!    sleeper, which passes it on after its next attempt, or when it leaves for any other reason.
//!    The chain stops when nobody is due, and widens if it goes on (`queue.rs`).
//! 3. **No turn is waited for without a timer.** The timer writes off one that does not come back
//!    (`timer.rs`). With no timer, everyone who is due is woken at once.
//! 4. **Nobody depends on another thread running.** A list's lock is only ever tried (`list.rs`),
//!    and each sleeper, or the timer for it, now and then looks at its sources (`watch.rs`).
//! 5. **Waking does not allocate,** and runs an executor's code only outside locks and pins.

mod list;
mod queue;
mod roster;
mod signal;
mod subscription;
mod timer;
mod watch;

pub(crate) use list::{Reading, Source, Turn, WaitList};
pub(crate) use signal::Wakeups;
pub(crate) use subscription::{Place, Sleeper, Subscription};
pub(crate) use timer::recover_from_fork;
pub(crate) use watch::{Seen, Sources};
