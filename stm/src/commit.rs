//! The commit protocol, from top to bottom.
//!
//! 1. **Publish** the logs in the thread's descriptor under a fresh token.
//! 2. **Acquire** each written cell in address order, swapping its stamp for the token.
//! 3. **Stamp**: read the clock. A successful commit takes effect at this point.
//! 4. **Validate** that every cell read is unchanged.
//! 5. **Decide** with one swap of the status word.
//! 6. **Release** each cell: swap the token for the stamp and the new value, or the old stamp.
//! 7. **Close** the descriptor.
//!
//! Any thread that finds the token can run steps 2 to 6, with this same code. Every write is a
//! swap that expects the token, or the stamp before it, so a late helper changes no value. It can
//! put the token back into a cell after the close; whoever finds such a *stray* token replaces it
//! with a fresh stamp.

use crate::attempt::Attempt;
use crate::cell::{self, CellRef};
use crate::counters::Event;
use crate::descriptor::{ABORTED, Plan};
use crate::dispatch::{Dispatch, Software, Step};
use crate::local::Local;
use crate::log::Write;
use crate::orec::{self, Author};
use crate::sync::{self, rarely};
use crate::world::world;

/// Looks, two pauses apart, for which an owner is assumed to be running. Helping costs it several
/// cache misses.
const PATIENCE: usize = if sync::CHECKING { 0 } else { 24 };

/// Why a helper stopped working on a commit. Its owner never does.
enum Detour {
    Closed,
    /// This cell holds this token, of a commit that has to finish first.
    Blocked(CellRef, u64),
}

/// Commits a software attempt, or returns false having changed nothing.
#[inline(always)]
pub(crate) fn commit(attempt: &mut Attempt, local: &Local, dispatch: &mut impl Dispatch) -> bool {
    match attempt.writes.entries() {
        // The reads form a snapshot, and it was current at some point during the attempt.
        [] => true,
        [write]
            if attempt.reads.cells().all(|cell| cell == write.cell)
                && world().hot.priority.holder().is_none() =>
        {
            commit_one(write, local, dispatch)
        }
        [_, _] => commit_many::<true>(attempt, local, dispatch),
        _ => commit_many::<false>(attempt, local, dispatch),
    }
}

/// A transaction on one cell needs no descriptor. Its value goes in at once under a stray token,
/// which anyone can replace with a stamp. The stamp cannot go in with the value: the clock has to
/// be read after the cell is taken, or a newer snapshot could admit both the old value and the new.
#[inline(always)]
fn commit_one(write: &Write, local: &Local, dispatch: &mut impl Dispatch) -> bool {
    let token = local.issue_token();
    if !write
        .cell
        .pair
        .swap_both((write.seen, write.old), (token, write.new))
    {
        return false;
    }
    dispatch.reached(Step::Decided);
    let stamp = local.slot().author.stamp(world().hot.clock.now());
    dispatch.reached(Step::Stamped);
    let _ = write.cell.pair.swap_orec(token, stamp);
    dispatch.reached(Step::Released(0));
    local.note_written(write.cell);
    true
}

/// Compiled a second time for exactly `TWO` writes, which unrolls its loops.
#[inline(never)]
fn commit_many<const TWO: bool>(
    attempt: &mut Attempt,
    local: &Local,
    dispatch: &mut impl Dispatch,
) -> bool {
    let plan = attempt.plan::<TWO>(&local.slot().descriptor, local.issue_token());
    plan.publish();
    dispatch.reached(Step::Published);
    let Ok(committed) = complete(&plan, plan.snapshot.author, local, dispatch) else {
        unreachable!("an owner takes no detour");
    };
    plan.close();
    dispatch.reached(Step::Closed);
    committed
}

/// Steps 2 to 6.
#[inline(always)]
fn complete<const HELPING: bool>(
    plan: &Plan<'_, HELPING>,
    author: Author,
    local: &Local,
    dispatch: &mut impl Dispatch,
) -> Result<bool, Detour> {
    let mut verdict = ABORTED;
    if acquire(plan, dispatch)? && !yields_to_priority(plan)? {
        let stamp = author.stamp(world().hot.clock.now());
        dispatch.reached(Step::Stamped);
        if validate(plan)? {
            dispatch.reached(Step::Validated);
            verdict = stamp;
        }
    }
    let verdict = plan.decide(verdict).ok_or(Detour::Closed)?;
    dispatch.reached(Step::Decided);

    for (index, entry) in plan.writes.iter().enumerate() {
        let (cell, seen, new) = plan.write(entry).ok_or(Detour::Closed)?;
        if verdict == ABORTED {
            rarely();
            let _ = cell.pair.swap_orec(plan.token, seen);
        } else {
            // The value cannot change under the token, so a failure means that this is done.
            cell.pair
                .swap_both((plan.token, cell.pair.value()), (verdict, new));
            local.note_written(cell);
        }
        dispatch.reached(Step::Released(index));
    }
    Ok(verdict != ABORTED)
}

/// Returns false if a cell has changed, or the commit is decided already.
#[inline(always)]
fn acquire<const HELPING: bool>(
    plan: &Plan<'_, HELPING>,
    dispatch: &mut impl Dispatch,
) -> Result<bool, Detour> {
    for (index, entry) in plan.writes.iter().enumerate() {
        let (cell, seen, _) = plan.write(entry).ok_or(Detour::Closed)?;
        loop {
            if HELPING && plan.status().ok_or(Detour::Closed)? != plan.token {
                return Ok(false);
            }
            let Err(found) = cell.pair.swap_orec(seen, plan.token) else {
                break;
            };
            rarely();
            match found {
                _ if found == plan.token => break,
                // Address order keeps commits from waiting for each other in a circle.
                _ if orec::is_token(found) => get_past::<HELPING>(cell, found)?,
                _ => return Ok(false),
            }
        }
        dispatch.reached(Step::Acquired(index));
    }
    Ok(true)
}

/// Whether another transaction has priority and has touched a cell that this commit writes.
/// We acquire and then look for the mark; it marks and then looks at the cell.
#[inline(always)]
fn yields_to_priority<const HELPING: bool>(plan: &Plan<'_, HELPING>) -> Result<bool, Detour> {
    let Some(holder) = world().hot.priority.holder() else {
        return Ok(false);
    };
    rarely();
    let ticket = holder.ticket();
    if ticket != plan.ticket {
        for entry in plan.writes {
            if cell::is_marked(plan.write(entry).ok_or(Detour::Closed)?.0, ticket) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

#[inline(always)]
fn validate<const HELPING: bool>(plan: &Plan<'_, HELPING>) -> Result<bool, Detour> {
    for entry in plan.reads {
        let cell = plan.read(entry).ok_or(Detour::Closed)?;
        loop {
            let found = cell.pair.orec();
            // A cell under our own token was checked by its acquisition.
            if found == plan.token || plan.snapshot.still_holds(found) {
                break;
            }
            rarely();
            if !orec::is_token(found) || !force_decision(found, plan.rank()) {
                return Ok(false);
            }
            get_past::<HELPING>(cell, found)?;
        }
    }
    Ok(true)
}

/// Deals with a commit that owns a cell which ours read. It may equally have read one of ours, so
/// helping it could go round in a circle. Instead the lower rank aborts the other.
///
/// Returns false if ours is the one to abort, and true if the rival is now decided.
#[cold]
fn force_decision(rival: u64, rank: (bool, usize)) -> bool {
    // SAFETY: the token was found in a cell, and committers and helpers are pinned.
    let Some(plan) = (unsafe { world().registry.issuer_of(rival).descriptor.plan(rival) }) else {
        return true;
    };
    if rank < plan.rank() {
        plan.decide(ABORTED);
    }
    plan.status() != Some(rival)
}

/// An owner clears its way and carries on. A helper changes commits instead, so nothing recurses.
#[inline]
fn get_past<const HELPING: bool>(cell: CellRef, token: u64) -> Result<(), Detour> {
    if HELPING {
        return Err(Detour::Blocked(cell, token));
    }
    dislodge(cell, token);
    Ok(())
}

/// Finishes the commit whose `token` was found in `cell`, or one that stands in its way. The
/// caller is pinned, and looks at the cell again afterwards.
#[cold]
pub(crate) fn dislodge(mut cell: CellRef, mut token: u64) {
    let has_left = |_| {
        sync::spin(2);
        cell.pair.orec() != token
    };
    if (0..PATIENCE).any(has_left) {
        return;
    }
    let local = Local::enter();
    local.slot().counters.count(Event::HELP);
    while let Err(Detour::Blocked(next_cell, next_token)) = help(cell, token, &local) {
        (cell, token) = (next_cell, next_token);
    }
}

fn help(cell: CellRef, token: u64, local: &Local) -> Result<(), Detour> {
    let clock = &world().hot.clock;
    // SAFETY: the token was found in a cell, and the caller of `dislodge` is pinned.
    let Some(plan) = (unsafe { world().registry.issuer_of(token).descriptor.plan(token) }) else {
        // A stray token: the value beside it is the committed one.
        let _ = cell
            .pair
            .swap_orec(token, Author::ANONYMOUS.stamp(clock.now()));
        local.note_written(cell);
        return Ok(());
    };
    // While the clock stands still, the owner's commits all carry one stamp, so our acquisition
    // could take a much later value for the one it expects. After this, later commits differ.
    clock.advance_to(plan.snapshot.latest_time());
    complete(&plan, Author::ANONYMOUS, local, &mut Software).map(drop)
}

/// Commits from inside an isolated section, where nobody can see the steps. Returns false, having
/// written nothing, if a transaction with priority has touched one of the cells.
#[inline]
pub(crate) fn commit_isolated(attempt: &Attempt, local: &Local) -> bool {
    let writes = attempt.writes.entries();
    if writes.is_empty() {
        return true;
    }
    // Read as late as possible: from here on, a write to this line aborts the section.
    let hot = &world().hot;
    if hot
        .priority
        .holder()
        .is_some_and(|turn| turn.has_marked_any(writes))
    {
        return false;
    }
    let stamp = local.slot().author.stamp(hot.clock.now());
    for write in writes {
        write.cell.pair.store_isolated(stamp, write.new);
    }
    true
}

#[cfg(all(test, not(hytm_loom)))]
mod tests {
    use super::*;
    use crate::{TVar, Transaction, dispatch};

    struct HelpedOnceDecided<'a>(&'a TVar<u8>);

    // SAFETY: it opens no section.
    unsafe impl Dispatch for HelpedOnceDecided<'_> {
        fn reached(&mut self, step: Step) {
            if step == Step::Decided {
                std::thread::scope(|scope| drop(scope.spawn(|| self.0.read_atomic())));
            }
        }
    }

    /// Going wrong without this takes two late helpers, which is beyond the model checks.
    #[test]
    fn the_commit_after_a_helped_one_has_another_stamp() {
        let (a, b) = (TVar::new(0), TVar::new(0));
        let write = |tx: &mut Transaction<'_>| a.write(tx, 1).and(b.write(tx, 1));
        for _ in 0..20 {
            hytm_testkit::deadline(60, || dispatch::atomically(HelpedOnceDecided(&a), write));
            let helped = a.cell().pair.orec();
            crate::atomically(write);
            assert_ne!(a.cell().pair.orec(), helped);
        }
    }
}
