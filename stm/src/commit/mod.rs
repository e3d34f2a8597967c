//! The commit protocol, from top to bottom.
//!
//! 1. **Publish** the logs in the thread's descriptor under a fresh token.
//! 2. **Acquire** each written cell, swapping its stamp for the token.
//! 3. **Stamp**: read the clock. A successful commit takes effect at this point.
//! 4. **Validate** that every cell read is unchanged.
//! 5. **Decide**: replace the token in the status word.
//! 6. **Release** each cell: replace the token with the stamp and the new value, or the old stamp.
//! 7. **Close** the descriptor.
//!
//! Any thread that finds the token can run steps 2 to 6, with this same code (`help.rs`). Every
//! write of a helper is a swap that expects the token, or the stamp before it, so a late one
//! changes no value. The owner takes steps 5 and 6 with plain stores, until a helper revokes them.
//!
//! Cells are taken in no order, so two commits may each need what the other owns. The one with
//! the worse rank then aborts, and the best-ranked commit under way fails only if another succeeds.

mod committer;
mod counters;
mod descriptor;
mod help;
mod lease;

pub(crate) use committer::{Committer, recover_from_fork};
pub use counters::{Counters, Event};
pub(crate) use descriptor::{Logs, ReadEntry, WriteEntry};
pub(crate) use lease::{Age, Blocker};

use descriptor::{ABORTED, Plan};

use crate::cell::orec::{self, Author};
use crate::cell::{CellRef, clock};
use crate::sync::{self, Pair, rarely};

/// A commit of more accesses than this is *large*: it outranks small ones, and no task helps it.
const LARGE: usize = 8192;

/// A point in a software commit, at which a test can stop the committing thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The descriptor is filled in.
    Published,
    /// The cell at this position in the log is owned.
    Acquired(usize),
    /// The clock has been read.
    Stamped,
    /// The reads have been checked.
    Validated,
    /// The outcome is fixed.
    Decided,
    /// The cell at this position is no longer owned.
    Released(usize),
    /// Helpers are shut out, and sleepers not yet woken.
    Closed,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Lost,
    Committed,
    /// And somebody may be asleep on a cell that it wrote.
    CommittedBesideSleepers,
}

/// Why a helper stopped working on a commit. Its owner never does.
enum Detour {
    Closed,
    /// This cell holds this token, of a decided commit that has to finish first.
    Blocked(CellRef, u64),
}

impl Committer {
    /// Makes the writes take effect, or changes nothing. There is at least one.
    #[inline(always)]
    pub(crate) fn commit(&self, logs: Logs<'_>, reached: &mut impl FnMut(Step)) -> Outcome {
        let descriptor = &self.shared().descriptor;
        let mut token = descriptor.issue_token();
        if logs.age != Age::NONE {
            rarely();
            // Its tokens would get in the way of the very transaction that it has to yield to.
            if Blocker::among(logs).is_some() {
                return Outcome::Lost;
            }
            token = orec::with_priority(token);
        }
        if logs.reads.len() + logs.writes.len() > LARGE {
            rarely();
            token = orec::as_large(token);
        }
        let plan = descriptor.publish(token, logs);
        reached(Step::Published);
        let Ok(outcome) = complete(&plan, logs.snapshot.author, Some(self), reached) else {
            unreachable!("an owner takes no detour");
        };
        if let Some(stores) = self.plain_stores {
            stores.finish();
        }
        descriptor.close();
        reached(Step::Closed);
        if token >= orec::LAST_TOKENS {
            self.replace_worn_slot();
        }
        outcome
    }

    /// Somewhere to log a commit of one write that is no part of an attempt.
    pub(crate) fn lone_write(&self) -> &'static [WriteEntry; 1] {
        &self.shared().descriptor.lone_write
    }
}

/// Steps 2 to 6. `owner` is `None` for a helper.
#[inline(always)]
fn complete<const HELPING: bool>(
    plan: &Plan<'_, HELPING>,
    author: Author,
    owner: Option<&Committer>,
    reached: &mut impl FnMut(Step),
) -> Result<Outcome, Detour> {
    let (mut proposal, mut if_committed) = (ABORTED, Outcome::CommittedBesideSleepers);
    if let Some(attention) = acquire(plan, owner, reached)? {
        if attention == 0 {
            if_committed = Outcome::Committed;
        }
        if attention == 0 || !yields_to_priority(plan)? {
            let stamp = author.stamp(clock().now());
            reached(Step::Stamped);
            if validate(plan, owner)? {
                reached(Step::Validated);
                proposal = stamp;
            }
        }
    }

    // A store that is not refused shows that no helper has come, so the token is still there.
    let stores = owner.and_then(|owner| owner.plain_stores);
    let store = |pair: &Pair, words: (u64, u64)| {
        let revocation = &plan.descriptor.revocation;
        stores.is_some_and(|stores| stores.store(revocation, plan.token, pair, words))
    };
    let verdict = match store(plan.status(), (proposal, 0)) {
        true => proposal,
        false => plan.decide(proposal).ok_or(Detour::Closed)?,
    };
    reached(Step::Decided);
    if verdict == ABORTED {
        return restore(plan, reached).map(|()| Outcome::Lost);
    }

    for (index, entry) in plan.logs.writes.iter().enumerate() {
        let (cell, new) = plan.write(entry, &entry.new).ok_or(Detour::Closed)?;
        if !store(&cell.pair, (verdict, new)) {
            release_by_swap(cell, plan.token, (verdict, new));
        }
        reached(Step::Released(index));
    }
    Ok(if_committed)
}

/// Returns the cells' [`attention`](crate::cell::Cell::attention), or `None` if the commit has
/// to abort or is decided already.
#[inline(always)]
fn acquire<const HELPING: bool>(
    plan: &Plan<'_, HELPING>,
    owner: Option<&Committer>,
    reached: &mut impl FnMut(Step),
) -> Result<Option<usize>, Detour> {
    let mut attention = 0;
    for (index, entry) in plan.logs.writes.iter().enumerate() {
        let (cell, seen) = plan.write(entry, &entry.seen).ok_or(Detour::Closed)?;
        loop {
            if HELPING && plan.is_decided().ok_or(Detour::Closed)? {
                return Ok(None);
            }
            let Err(found) = cell.pair.swap_orec(seen, plan.token) else {
                break;
            };
            rarely();
            if found == plan.token {
                break;
            }
            if !get_past(cell, found, plan.token, owner)? {
                return Ok(None);
            }
        }
        // We acquire and then look; a sleeper or a leaseholder leaves its sign and then looks.
        attention |= cell.attention();
        reached(Step::Acquired(index));
    }
    Ok(Some(attention))
}

/// Whether an older transaction has priority and has touched a cell that this commit writes.
#[inline(always)]
fn yields_to_priority<const HELPING: bool>(plan: &Plan<'_, HELPING>) -> Result<bool, Detour> {
    rarely();
    for entry in plan.logs.writes {
        let cell = plan.cell(&entry.cell).ok_or(Detour::Closed)?;
        if Blocker::of(cell, plan.logs.age).is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

#[inline(always)]
fn validate<const HELPING: bool>(
    plan: &Plan<'_, HELPING>,
    owner: Option<&Committer>,
) -> Result<bool, Detour> {
    for entry in plan.logs.reads {
        let cell = plan.cell(entry).ok_or(Detour::Closed)?;
        loop {
            let found = cell.pair.orec();
            // A cell under our own token was checked by its acquisition.
            if plan.logs.snapshot.still_holds(found) || found == plan.token {
                break;
            }
            if !get_past(cell, found, plan.token, owner)? {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// Deals with finding `found` in a cell that the commit `token` needs. Returns false if that
/// commit has to abort, and true if the cell is worth another look.
///
/// An owner clears its way and carries on. A helper changes commits instead, so nothing recurses.
#[cold]
fn get_past(
    cell: CellRef,
    found: u64,
    token: u64,
    owner: Option<&Committer>,
) -> Result<bool, Detour> {
    if !orec::is_token(found) || orec::rank_of(found) < orec::rank_of(token) {
        return Ok(false);
    }
    // A rival that is running will finish, or give way when it meets one of our tokens.
    if owner.is_some() && sync::holds_soon(|| cell.pair.orec() != found) {
        return Ok(true);
    }
    committer::issuer_of(found).abort(found);
    owner.ok_or(Detour::Blocked(cell, found))?.help(cell, found);
    Ok(true)
}

#[cold]
fn release_by_swap(cell: CellRef, token: u64, words: (u64, u64)) {
    // Under the token, the value changes only as the commit releases the cell or by the owner's
    // half-made store, which is over by now. So a failure means that this is done.
    cell.pair.swap_both((token, cell.pair.value()), words);
}

#[inline(always)]
fn restore<const HELPING: bool>(
    plan: &Plan<'_, HELPING>,
    reached: &mut impl FnMut(Step),
) -> Result<(), Detour> {
    rarely();
    for (index, entry) in plan.logs.writes.iter().enumerate() {
        let (cell, seen) = plan.write(entry, &entry.seen).ok_or(Detour::Closed)?;
        // Even a swap that fails would take the line from the commit that won it.
        if cell.pair.orec() == plan.token {
            let _ = cell.pair.swap_orec(plan.token, seen);
        }
        reached(Step::Released(index));
    }
    Ok(())
}

#[cfg(all(test, not(hytm_loom)))]
mod tests;
