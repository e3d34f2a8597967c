//! Signals and `fork`, where they exist.

pub(crate) use platform::{on_fork_in_child, with_signals_blocked};

#[cfg(all(unix, not(any(miri, hytm_loom, target_os = "emscripten"))))]
mod platform {
    use std::mem::MaybeUninit;
    use std::ptr;

    /// A thread that `work` spawns inherits the mask, and so never takes the program's signals.
    pub(crate) fn with_signals_blocked(work: impl FnOnce()) {
        let mut all = MaybeUninit::uninit();
        let mut before = MaybeUninit::uninit();
        // SAFETY: `sigfillset` fills `all` before it is read.
        unsafe {
            libc::sigfillset(all.as_mut_ptr());
            libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
        }
        crate::sync::contain(work);
        // SAFETY: the call above, which cannot fail with these arguments, filled `before`.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), ptr::null_mut()) };
    }

    /// Has `handler` run in the child of every later `fork`, while that has one thread.
    pub(crate) fn on_fork_in_child(handler: unsafe extern "C" fn()) {
        // SAFETY: it only records the function.
        unsafe { libc::pthread_atfork(None, None, Some(handler)) };
    }
}

#[cfg(not(all(unix, not(any(miri, hytm_loom, target_os = "emscripten")))))]
mod platform {
    pub(crate) fn with_signals_blocked(work: impl FnOnce()) {
        crate::sync::contain(work);
    }

    pub(crate) fn on_fork_in_child(_handler: unsafe extern "C" fn()) {}
}
