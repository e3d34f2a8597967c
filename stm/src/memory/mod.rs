//! Grace periods and garbage. This layer knows no cell or transaction.
//!
//! # Invariants
//!
//! 1. **Nothing is destroyed while a pinned thread may hold it.** Garbage is *sealed* with the
//!    epoch, which then advances. It is *ripe* once every pin is later than that (`epoch.rs`).
//! 2. **Garbage is always within every thread's reach.** It is in a thread's bin (`bin.rs`), in
//!    the shared pile (`pile.rs`), or held by a thread that has announced a *collection*. A commit
//!    puts what it replaced in its bin before it unpins. `flush` rests on this.
//! 3. **A thread collects at the pace at which it makes garbage:** one ripe item of its own for
//!    each new one of the same [`Kind`] (`collect.rs`), and any surplus within a time limit (`review.rs`).
//! 4. **Whatever else needs freeing, a little plain memory aside, has been announced** to the reclaimer (`reclaimer.rs`), a
//!    background thread that empties the bins whose owners have stopped doing so.
//! 5. **No destructor runs while a bin or a lock is held,** plain garbage aside, and no collection
//!    starts inside another destructor.
//! 6. **Nobody waits for anybody,** except in `flush`. A stopped thread only holds memory back.

mod bin;
mod collect;
mod destroy;
mod epoch;
mod flush;
mod garbage;
mod pile;
mod queue;
mod reclaimer;
mod review;
mod spares;

use std::ops::Deref;

pub(crate) use collect::Collect;
pub(crate) use epoch::{Participant, Pin, Record};
pub(crate) use garbage::{DropFn, Garbage, Kind, drop_box};
pub(crate) use reclaimer::is_unattended;
pub(crate) use spares::{Spares, allocate, drop_value};

/// One thread's access to this layer.
pub(crate) struct Memory {
    participant: Participant,
    pub(crate) spares: Spares,
    destructors: destroy::Destructors,
    pace: collect::Pace,
    /// Calls `run_reclaimer` on the `Memory` that destructors on the calling thread will use.
    reclaimer_main: fn(),
}

impl Memory {
    pub(crate) fn new(reclaimer_main: fn()) -> Self {
        pile::pile();
        Self {
            participant: Participant::new(),
            spares: Spares::default(),
            destructors: destroy::Destructors::default(),
            pace: collect::Pace::default(),
            reclaimer_main,
        }
    }
}

impl Deref for Memory {
    type Target = Participant;

    #[inline(always)]
    fn deref(&self) -> &Participant {
        &self.participant
    }
}

/// Lets go of all that the parent's other threads held.
///
/// # Safety
///
/// This is the only thread in the child of a `fork`, and `survivor` is its own.
pub(crate) unsafe fn recover_from_fork(survivor: Option<&Memory>) {
    reclaimer::forget();
    let is_collecting = survivor.is_some_and(|own| own.record().is_collecting());
    // SAFETY: the caller's promise.
    unsafe { pile::pile().recover(is_collecting) };
    for record in epoch::records() {
        // SAFETY: the caller's promise.
        unsafe { record.bin.recover() };
        if !survivor.is_some_and(|own| std::ptr::eq(own.record(), &**record)) {
            record.recover();
            record.vacate();
        }
    }
}
