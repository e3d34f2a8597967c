//! The closures registered with `after_commit`.

use std::panic::{self, AssertUnwindSafe};

use crate::reclaim::{Garbage, drop_box};

type Hook = Box<dyn FnOnce()>;

/// In order of registration.
#[derive(Default)]
pub(crate) struct Hooks {
    live: Vec<Hook>,
    /// From abandoned branches. Their destructors may start transactions, so they wait.
    cancelled: Vec<Hook>,
}

impl Hooks {
    pub(crate) fn push(&mut self, hook: Hook) {
        self.live.push(hook);
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.live.len()
    }

    pub(crate) fn cancel_from(&mut self, start: usize) {
        self.cancelled.extend(self.live.drain(start..));
    }

    #[inline]
    pub(crate) fn tidy(&mut self, committed: bool, discard: &mut Vec<Garbage>) {
        if !committed {
            self.cancel_from(0);
        }
        while let Some(hook) = self.cancelled.pop() {
            let hook = Box::into_raw(Box::new(hook));
            // SAFETY: the box is ours. A discarded item is destroyed on this thread.
            discard.push(unsafe { Garbage::new(hook.cast(), drop_box::<Hook>) });
        }
    }

    /// Runs every hook, and then resumes the first panic among them, if any.
    #[cold]
    pub(crate) fn run(self) {
        let outcomes = self
            .live
            .into_iter()
            .map(|hook| panic::catch_unwind(AssertUnwindSafe(hook)));
        if let Err(payload) = outcomes.fold(Ok(()), Result::and) {
            panic::resume_unwind(payload);
        }
    }
}
