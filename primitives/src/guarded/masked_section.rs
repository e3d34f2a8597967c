use std::ffi::c_int;
use std::{fmt, io, ptr};

use super::signal_number::{all_deferrable, deferrable_set};

/// A section in which some signals are held off, as a kernel masks interrupts. Unix only.
///
/// It protects a thread from its own signal handlers, not from other threads. A signal sent to the
/// whole process may still be handled by another of the program's threads, but never by one that
/// this library started.
///
/// ```
/// use hytm_primitives::guarded::MaskedSection;
///
/// let section = MaskedSection::new(&[libc::SIGINT, libc::SIGTERM])?;
/// let sum = section.run(|| 1 + section.run(|| 2));
/// assert_eq!(sum, 3);
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// - **Progress:** wait-free; two system calls.
/// - **Fairness:** nobody waits. Repeats of a standard signal merge while it is held off.
/// - **Needs:** `pthread_sigmask`.
#[derive(Clone, Copy)]
pub struct MaskedSection {
    signals: libc::sigset_t,
}

impl MaskedSection {
    /// A section that holds off `signals`.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](io::ErrorKind::InvalidInput) for a number that is no signal, for `SIGKILL`
    /// and `SIGSTOP`, and for the faults `SIGSEGV`, `SIGBUS`, `SIGILL` and `SIGFPE`.
    pub fn new(signals: &[c_int]) -> io::Result<Self> {
        Ok(Self {
            signals: deferrable_set(signals)?,
        })
    }

    /// A section that holds off every signal that any section can.
    pub(super) fn all() -> Self {
        Self {
            signals: all_deferrable(),
        }
    }

    /// Runs `body` with the signals masked, then puts back the thread's earlier mask, even on a panic.
    ///
    /// Sections nest: a signal is delivered when the outermost one that masks it ends. This may be
    /// called from a signal handler. A thread spawned by `body` inherits the mask.
    pub fn run<R>(&self, body: impl FnOnce() -> R) -> R {
        let mut earlier = self.signals;
        // SAFETY: both sets are initialised. The call fails only for an unknown first argument.
        unsafe { libc::pthread_sigmask(libc::SIG_BLOCK, &self.signals, &mut earlier) };
        let _restore = RestoreMask(earlier);
        body()
    }
}

struct RestoreMask(libc::sigset_t);

impl Drop for RestoreMask {
    fn drop(&mut self) {
        // SAFETY: the set is initialised, and the last argument may be null.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
    }
}

impl fmt::Debug for MaskedSection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MaskedSection").finish_non_exhaustive()
    }
}
