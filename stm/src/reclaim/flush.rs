//! Dropping all garbage on request.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::Garbage;
use super::chores::Shift;
use super::garbage::contain;
use crate::local::Local;
use crate::sync::AtomicBool;
use crate::wait::Backoff;
use crate::world::world;

/// Drops every value that a finished transaction, on any thread, has replaced.
///
/// A replaced value normally waits until no transaction can be reading it and some later write
/// gets round to it. Call this where the moment matters: before counting destructors or measuring
/// memory, or to close a file held in a variable.
///
/// It waits for the attempts and destructors that other threads are running now. A thread asleep
/// in [`retry`](crate::retry) does not delay it, unless it sleeps inside a destructor. Called
/// from a destructor, it may miss values that this thread or others are already about to drop.
///
/// # Panics
///
/// Inside a transaction, where it would wait for itself.
pub fn flush() {
    let local = Local::enter();
    assert!(
        !local.is_pinned(),
        "`flush` was called inside a transaction, and would wait for it for ever"
    );
    let slots = world().registry.slots();
    {
        let _shift = Shift::begin(&local);
        let was_flushing = local.chores.is_flushing.replace(true);
        let mut garbage: Vec<Garbage> =
            slots.clone().flat_map(|slot| slot.bin.take_all()).collect();
        loop {
            garbage.append(&mut local.chores.retired.borrow_mut());
            if garbage.is_empty() {
                break;
            }
            wait_for_grace(&local);
            garbage
                .into_iter()
                .for_each(|item| contain(|| item.destroy()));
            local.do_chores();
            // Destructors retire more; but other threads' new garbage is not chased.
            garbage = local.slot().bin.take_all().into();
        }
        local.chores.is_flushing.set(was_flushing);
        // The collector itself holds old logs and wait-list nodes.
        wait_for_grace(&local);
    }
    // Two destructors that waited for each other's shift would deadlock.
    if !local.chores.in_destructor() {
        for slot in slots {
            let shift = slot.bin.current_shift();
            Backoff::poll(|| shift % 2 == 0 || slot.bin.current_shift() != shift);
        }
    }
}

fn wait_for_grace(local: &Local) {
    let over = Arc::new(AtomicBool::new(false));
    let announcer = Arc::clone(&over);
    // Pairs with the load below, passing on the unpins that the collector has seen.
    local.pin().defer(move || announcer.store(true, Release));
    Backoff::poll(|| {
        local.pin().flush();
        over.load(Acquire)
    });
}
