//! What a thread does to variables as no part of an attempt, though perhaps during one.

use std::iter;
use std::sync::atomic::Ordering::Relaxed;

use super::contention::Contention;
use super::dispatch::{Dispatch, Software};
use super::local::{Activity, Local};
use super::section;
use super::sleep::Sleep;
use crate::cell::orec::{self, Author, Snapshot};
use crate::cell::value::{self, Boxing};
use crate::cell::{Abandoned, CellRef, clock};
use crate::commit::{Age, Blocker, Logs, Outcome};
use crate::memory::{self, Collect, Garbage, Kind, Spares};
use crate::sync;
use crate::waiting::Place;

/// Whether this thread is running a transaction's closure.
#[inline]
pub fn in_transaction() -> bool {
    Local::current().is_some_and(|local| local.in_attempt())
}

/// Runs `work` now, or when this thread's attempt ends, however it ends.
pub fn after_attempt<F: FnOnce() + 'static>(work: F) {
    unsafe fn call<F: FnOnce()>(work: *mut (), _: &Spares) {
        // SAFETY: it is the box made below.
        unsafe { Box::from_raw(work.cast::<F>())() }
    }
    match Local::current().filter(|local| local.in_attempt()) {
        Some(local) => {
            let work = Box::into_raw(Box::new(work)).cast();
            // SAFETY: a deferred item is destroyed once, on this thread.
            local.defer(unsafe { Garbage::new(work, call::<F>) });
        }
        None => work(),
    }
}

pub(crate) fn flush() {
    let local = Local::enter();
    assert!(
        !local.memory().is_pinned(),
        "`flush` was called inside a transaction, and would wait for it for ever"
    );
    local.memory().flush();
}

/// The committed word of a cell that holds its value in place.
#[inline(always)]
pub(crate) fn read_in_place(cell: CellRef) -> u64 {
    #[cold]
    fn read_slowly(cell: CellRef) -> u64 {
        committed_word(cell, &Local::enter())
    }
    section::spoil();
    match cell.pair.load() {
        (found, _) if orec::is_token(found) => read_slowly(cell),
        (_, word) => word,
    }
}

/// The value word changes only to committed values. So if the cell is free at one moment, the word
/// loaded next was the variable's value at some point since.
#[inline]
fn committed_word(cell: CellRef, local: &Local) -> u64 {
    loop {
        match cell.pair.load() {
            (found, _) if orec::is_token(found) => local.committer.dislodge(cell, found),
            (_, word) => return word,
        }
    }
}

/// Calls `f` with the committed word of a boxed cell, whose box lasts for the call.
#[inline]
pub(crate) fn with_committed<R>(cell: CellRef, f: impl FnOnce(u64) -> R) -> R {
    let local = Local::enter();
    section::spoil();
    // `f` may run a transaction, which must leave the pin in place. A panic leaves this set.
    let before = local.activity.get();
    if before == Activity::Idle {
        local.activity.set(Activity::Encumbered);
    }
    let pin = local.memory().pin();
    local.memory().protect();
    let result = f(committed_word(cell, &local));
    drop(pin);
    local.activity.set(before);
    result
}

/// Commits one write.
///
/// # Safety
///
/// `new` is a word of the cell's type, whose boxing is `boxing`, and the caller gives up its box.
pub(crate) unsafe fn write_alone(cell: CellRef, new: u64, boxing: Option<Boxing>, local: &Local) {
    section::spoil();
    let (memory, committer) = (local.memory(), &local.committer);
    let (mut contention, has_lease) = (Contention::default(), committer.age() != Age::NONE);
    let (pin, old) = loop {
        let pin = memory.pin();
        committer.mark(cell);
        let old = try_write_alone(cell, new, local);
        let blocker = old.map_or_else(|| Blocker::of(cell, committer.age()), |_| None);
        if !has_lease && committer.age() != Age::NONE {
            local.with_wakeups(|wakeups| committer.end_lease(wakeups));
        }
        if let Some(old) = old {
            break (pin, old);
        }
        drop(pin);
        let pauses = contention.note_loss(1, Software::CONFLICTS_BEFORE_PRIORITY);
        blocker.map_or_else(|| sync::spin(pauses), |blocker| wait_for(blocker, local));
        if !has_lease {
            contention.begin(committer, false);
        }
    };
    let collect = match local.in_attempt() {
        true => Collect::Nothing,
        false => Collect::Everything,
    };
    let unpin = || {
        drop(pin);
        local.settle();
    };
    // SAFETY: the commit has unlinked the box.
    match boxing.map(|boxing| (unsafe { boxing.garbage(old) }, boxing.kind)) {
        None => unpin(),
        Some((plain, Kind::Plain)) => memory.retire_all_plain(iter::once(plain), unpin),
        Some(replaced) => memory.retire(iter::once(replaced), collect, true, unpin),
    }
    if collect == Collect::Everything && memory::is_unattended() {
        memory.stand_in_for_reclaimer();
    }
}

/// Returns the word that it replaced.
fn try_write_alone(cell: CellRef, new: u64, local: &Local) -> Option<u64> {
    let committer = &local.committer;
    // A running attempt would take a value under its own thread's stamp for part of its snapshot.
    let author = match local.in_attempt() {
        true => Author::ANONYMOUS,
        false => committer.shared().author,
    };
    // A write reads nothing, so any stamp will do once the clock has caught up with it.
    let mut snapshot = Snapshot::at(clock().now(), author);
    let (seen, old) = cell.read(snapshot).or_else(|| {
        match cell.pair.orec() {
            found if orec::is_token(found) => committer.dislodge(cell, found),
            found => _ = clock().advance_to(orec::time_of(found)),
        }
        snapshot = Snapshot::at(clock().now(), author);
        cell.read(snapshot)
    })?;
    let writes @ [entry] = committer.lone_write();
    entry.cell.store(cell.as_ptr(), Relaxed);
    entry.seen.store(seen, Relaxed);
    entry.new.store(new, Relaxed);
    let logs = Logs {
        snapshot,
        age: committer.age(),
        reads: &[],
        writes,
    };
    let outcome = committer.commit(logs, |_| {});
    if outcome == Outcome::CommittedBesideSleepers {
        local.with_wakeups(|wakeups| cell.notify(wakeups));
    }
    (outcome != Outcome::Lost).then_some(old)
}

#[cold]
fn wait_for(blocker: Blocker, local: &Local) {
    if let Some((lease, deadline)) = local.with_wakeups(|wakeups| blocker.wait_or_end(wakeups)) {
        let sleep = Sleep::new(
            smallvec::smallvec![lease],
            Place::last(),
            deadline,
            None,
            local,
        );
        local.settle();
        sleep.park(local);
    }
}

/// # Safety
///
/// The caller gives up a handle to `cell`, whose values are of type `T`.
#[inline]
pub(crate) unsafe fn drop_handle<T>(cell: CellRef) {
    if let Some(abandoned) = cell.remove_handle() {
        // SAFETY: this was the last handle.
        unsafe { dispose_of(cell, abandoned, drop_value_and_retire::<T>) };
    }
}

/// # Safety
///
/// `cell` has just lost its last handle, and `if_boxed` suits its type.
unsafe fn dispose_of(cell: CellRef, abandoned: Abandoned, if_boxed: memory::DropFn) {
    let local = Local::enter();
    match abandoned {
        // SAFETY: the caller's promise.
        Abandoned::InPlace => local.memory().retire_plain(unsafe { cell.into_garbage() }),
        Abandoned::Boxed => {
            // SAFETY: the caller's promise.
            let garbage = unsafe { Garbage::new(cell.as_ptr().cast(), if_boxed) };
            match local.in_attempt() {
                true => local.defer(garbage),
                false => local.memory().destroy_dropped(garbage),
            }
        }
    }
}

/// Drops the value now: whoever borrows it also borrows a handle, and there are none left.
/// Waiting for a grace period instead would free a chain more slowly than it can grow.
///
/// # Safety
///
/// `cell` holds a boxed `T` and has lost its last handle.
unsafe fn drop_value_and_retire<T>(cell: *mut (), spares: &Spares) {
    // SAFETY: the caller's promise; and no commit can replace, and so retire, the value now.
    unsafe {
        let word = kill(CellRef::from_ptr(cell.cast()));
        memory::drop_value::<T>(value::pointer(word), spares);
    }
}

/// Retires a boxed cell, and returns its last word.
///
/// # Safety
///
/// The cell has no handles, and is retired once.
unsafe fn kill(cell: CellRef) -> u64 {
    let local = Local::enter();
    // An attempt elsewhere may have logged a write before dropping its handle. The dead bit makes
    // that commit fail, or else the commit comes first and its value is the one dropped here.
    loop {
        let found = cell.pair.orec();
        if orec::is_token(found) {
            local.committer.dislodge(cell, found);
        } else if cell.pair.swap_orec(found, found | orec::DEAD).is_ok() {
            break;
        }
    }
    let word = cell.pair.value();
    // SAFETY: the caller's promise.
    local.memory().retire_plain(unsafe { cell.into_garbage() });
    word
}
