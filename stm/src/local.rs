//! Each thread's own state, available for as long as the thread can run code.

use std::cell::{Cell, UnsafeCell};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use crossbeam_epoch::{Guard, LocalHandle};

use crate::attempt::Attempt;
use crate::orec;
use crate::reclaim::{Chores, Spares};
use crate::registry::Slot;
use crate::sync::{Pair, per_thread, rarely};
use crate::world::{World, world};

per_thread! {
    static CURRENT: Cell<*const Local> = Cell::new(ptr::null());
}
// Separate from `CURRENT`, which has no destructor and so works during other destructors.
per_thread! {
    static OWNER: Cell<Option<Entered>> = Cell::new(None);
}

pub(crate) struct Local {
    /// Borrowed by whoever set `in_attempt`.
    pub(crate) attempt: UnsafeCell<ManuallyDrop<Attempt>>,
    pub(crate) in_attempt: Cell<bool>,
    pub(crate) chores: Chores,
    pub(crate) spares: Spares,
    slot: Cell<&'static Slot>,
    token_when_asked: Cell<u64>,
    epoch: LocalHandle,
    #[cfg(not(hytm_loom))]
    world: &'static World,
    #[cfg(hytm_loom)]
    world: loom::sync::Arc<World>,
}

/// Access to the thread's state for the length of one call into the library.
pub(crate) struct Entered {
    local: NonNull<Local>,
    /// Set in `OWNER`; or, once that is destroyed, in the outermost call.
    owns: bool,
}

impl Local {
    #[inline]
    pub(crate) fn enter() -> Entered {
        Self::current().unwrap_or_else(Self::attach)
    }

    /// The thread's state, if it has any yet.
    #[inline]
    pub(crate) fn current() -> Option<Entered> {
        let local = NonNull::new(CURRENT.try_with(Cell::get).ok()?.cast_mut())?;
        Some(Entered { local, owns: false })
    }

    #[cold]
    fn attach() -> Entered {
        Pair::assert_supported();
        let local = NonNull::from(Box::leak(Box::new(Self {
            slot: Cell::new(world().registry.claim()),
            attempt: UnsafeCell::new(ManuallyDrop::new(Attempt::new())),
            in_attempt: Cell::new(false),
            chores: Chores::default(),
            spares: Spares::default(),
            token_when_asked: Cell::new(u64::MAX),
            epoch: world().collector().register(),
            #[cfg(not(hytm_loom))]
            world: world(),
            #[cfg(hytm_loom)]
            world: crate::world::WORLD.clone(),
        })));
        CURRENT.with(|current| current.set(local.as_ptr()));
        let is_exiting = OWNER
            .try_with(|owner| owner.set(Some(Entered { local, owns: true })))
            .is_err();
        Entered {
            local,
            owns: is_exiting,
        }
    }

    #[inline]
    pub(crate) fn slot(&self) -> &'static Slot {
        self.slot.get()
    }

    #[inline]
    pub(crate) fn in_attempt(&self) -> bool {
        self.in_attempt.get()
    }

    #[inline]
    pub(crate) fn pin(&self) -> Guard {
        self.epoch.pin()
    }

    pub(crate) fn is_pinned(&self) -> bool {
        self.epoch.is_pinned()
    }

    #[inline]
    pub(crate) fn issue_token(&self) -> u64 {
        let token = self.slot().descriptor.issue_token();
        if token >= orec::LAST_TOKENS {
            rarely();
            self.chores.pending.set(true);
        }
        token
    }

    /// Roughly how many writing commits the thread has tried in software since the last call.
    pub(crate) fn commits_since_last_asked(&self) -> u64 {
        let token = self.slot().descriptor.upcoming_token();
        token.saturating_sub(self.token_when_asked.replace(token)) / orec::TOKEN_STEP
    }

    /// Leaves a slot that is running out of tokens taken for good, and moves to another.
    #[inline]
    pub(crate) fn replace_worn_slot(&self) {
        if self.slot().descriptor.is_worn_out() {
            self.slot.set(world().registry.claim());
        }
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        // SAFETY: this is the field's last use.
        let attempt = Box::new(unsafe { ManuallyDrop::take(self.attempt.get_mut()) });
        // A late helper may still be reading the logs.
        self.pin().defer(move || drop(attempt));
        self.chores.bequeath(&self.world.registry);
        self.slot().vacate();
    }
}

impl Deref for Entered {
    type Target = Local;

    #[inline]
    fn deref(&self) -> &Local {
        // SAFETY: only the owner frees it. That is the outermost call on the stack, or else a
        // thread-local destructor. Under that, a call can only be one that went on to `exit`, and
        // so never resumes.
        unsafe { self.local.as_ref() }
    }
}

impl Drop for Entered {
    #[inline]
    fn drop(&mut self) {
        #[cold]
        fn detach(local: NonNull<Local>) {
            let _ = CURRENT.try_with(|current| current.set(ptr::null()));
            // SAFETY: it came from a box, and nothing can reach it any more.
            drop(unsafe { Box::from_raw(local.as_ptr()) });
        }
        if self.owns {
            detach(self.local);
        }
    }
}

#[cfg(all(test, not(hytm_loom)))]
mod tests {
    use super::*;
    use crate::{TVar, atomically};

    #[test]
    fn a_thread_leaves_its_slot_before_the_tokens_wrap() {
        let (a, b) = (TVar::new(0), TVar::new(0));
        let worn = Local::enter().slot();
        worn.descriptor.skip_to_last_tokens();
        for _ in 0..4 {
            atomically(|tx| {
                a.modify(tx, |n| n + 1)?;
                b.modify(tx, |n| n + 1)
            });
        }
        assert!(!ptr::eq(worn, Local::enter().slot()));
        assert!(!ptr::eq(worn, world().registry.claim()));
        assert_eq!((a.read_atomic(), b.read_atomic()), (4, 4));
    }
}
