//! The closures registered with `after_commit`.

use std::panic::{self, AssertUnwindSafe};

use crate::memory::{Garbage, Memory, drop_box};

type Hook = Box<dyn FnOnce()>;

/// In order of registration.
#[derive(Default)]
pub(crate) struct Hooks {
    live: Vec<Hook>,
    /// From abandoned branches. Their destructors may start transactions, so they wait.
    cancelled: Vec<Hook>,
}

impl Hooks {
    pub(super) fn push(&mut self, hook: Hook) {
        self.live.push(hook);
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.live.len()
    }

    pub(super) fn cancel_from(&mut self, start: usize) {
        self.cancelled.extend(self.live.drain(start..));
    }

    /// Has the thread drop the hooks that will not run, and returns those that will.
    pub(super) fn tidy(&mut self, committed: bool, memory: &Memory) -> Option<Self> {
        if !committed {
            self.cancel_from(0);
        }
        while let Some(hook) = self.cancelled.pop() {
            let hook = Box::into_raw(Box::new(hook));
            // SAFETY: the box is ours. A deferred item is destroyed on this thread.
            memory.defer(unsafe { Garbage::new(hook.cast(), drop_box::<Hook>) });
        }
        (self.live.capacity() > 0).then(|| std::mem::take(self))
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
