//! Getting transactions to commit again when a page that only they use is not mapped.

#[cfg(all(
    target_os = "linux",
    target_arch = "x86_64",
    target_pointer_width = "64",
    not(miri)
))]
#[path = "linux/mod.rs"]
mod system;

#[cfg(not(all(
    target_os = "linux",
    target_arch = "x86_64",
    target_pointer_width = "64",
    not(miri)
)))]
mod system {
    pub(super) fn touch_pages() -> Option<super::Found> {
        None
    }
}

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use crate::Abort;

/// An interrupt gives one abort with status zero, and seldom two in a row.
const LEAST_PATIENCE: u32 = 2;
const MOST_PATIENCE: u32 = 256;
/// While nothing commits, each wait is this many times the last.
const BACKOFF: u32 = 16;
const LONGEST_WAIT: u32 = 1 << 24;
/// The wait after the process's rate limit has said no.
const WAIT_WHEN_REFUSED: u32 = 256;

/// What touching the pages came across.
#[derive(Clone, Copy)]
#[allow(dead_code, reason = "only some systems touch pages")]
enum Found {
    MissingPages,
    Nothing,
}

/// Watches one use of RTM for aborts with status zero, and maps the pages that may be behind them.
///
/// A page fault inside a transaction is not served. The fallback maps the pages that it shares
/// with the transaction, but code and data that only the transaction uses would abort it for ever.
/// So after a run of such aborts, this touches:
///
/// - the code and constants of the executable and its shared libraries, except mappings of over
///   32 MB in a file other than the one that this crate is linked into;
/// - the first megabyte of each of their writable and zeroed data;
/// - the calling thread's stack and thread-locals, within 128 KB of the stack and thread pointers.
///
/// The kernel does the touching, so no value changes, no signal is raised and no lock is taken.
/// It needs x86-64 Linux with `/proc`; elsewhere nothing is touched.
///
/// A system call aborts with the same status, so touching is rationed. It waits for two misses in
/// a row, or for up to 256 after it has found nothing missing. Until something commits, each
/// further wait is 16 times as long. Over the whole process, once 65,536 pages have been touched
/// for nothing, only 40,000 more are in each second.
///
/// ```
/// use hytm_htm::{Reviver, Rtm};
///
/// fn try_in_hardware(rtm: Rtm, reviver: &Reviver, section: impl Fn()) -> bool {
///     loop {
///         match rtm.transaction(&section) {
///             Ok(()) => {
///                 reviver.committed();
///                 return true;
///             }
///             Err(abort) if reviver.aborted(abort) => {}
///             Err(_) => return false,
///         }
///     }
/// }
/// ```
///
/// Threads may share one, though a thread whose own stack is the trouble is then not noticed while
/// the others commit. Call it only outside transactions.
#[derive(Debug)]
pub struct Reviver {
    // Racing updates may be lost, which only moves the next touching.
    /// Aborts with status zero and skipped transactions since the last commit.
    misses: AtomicU32,
    /// The number of misses at which to touch next. It is set at the first of them.
    due: AtomicU32,
    patience: AtomicU32,
}

impl Reviver {
    /// One that has seen no abort.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            misses: AtomicU32::new(0),
            due: AtomicU32::new(0),
            patience: AtomicU32::new(LEAST_PATIENCE),
        }
    }

    /// Notes a commit. It writes nothing unless the last try was a miss.
    #[inline]
    pub fn committed(&self) {
        if self.misses.load(Relaxed) != 0 {
            self.misses.store(0, Relaxed);
        }
    }

    /// Notes an abort of any kind. Returns true if pages were touched, so another try is worthwhile.
    #[inline]
    pub fn aborted(&self, abort: Abort) -> bool {
        abort.has_no_cause() && self.missed(system::touch_pages)
    }

    /// Notes that `transactions` will go to the fallback untried because of the last abort, so that
    /// backing off does not put off the cure.
    pub fn skipped(&self, transactions: u32) {
        let misses = self.misses.load(Relaxed);
        if misses != 0 {
            self.misses
                .store(misses.saturating_add(transactions), Relaxed);
        }
    }

    #[cold]
    fn missed(&self, touch_pages: impl FnOnce() -> Option<Found>) -> bool {
        let (earlier, patience) = (self.misses.load(Relaxed), self.patience.load(Relaxed));
        if earlier == 0 {
            self.due.store(patience, Relaxed);
        }
        let misses = earlier.saturating_add(1);
        self.misses.store(misses, Relaxed);
        if misses < self.due.load(Relaxed) {
            return false;
        }
        let found = touch_pages();
        let (wait, patience) = match found {
            None => (WAIT_WHEN_REFUSED, patience),
            Some(Found::MissingPages) => (misses.saturating_mul(BACKOFF), LEAST_PATIENCE),
            Some(Found::Nothing) => (misses.saturating_mul(BACKOFF), patience * 4),
        };
        let misses = misses.min(LONGEST_WAIT);
        self.misses.store(misses, Relaxed);
        self.due.store(misses + wait.min(LONGEST_WAIT), Relaxed);
        self.patience.store(patience.min(MOST_PATIENCE), Relaxed);
        found.is_some()
    }
}

impl Default for Reviver {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Which of `count` misses in a row touch pages, counting from 1.
    fn touches(reviver: &Reviver, count: u32, found: Found) -> Vec<u32> {
        (1..=count)
            .filter(|_| reviver.missed(|| Some(found)))
            .collect()
    }

    #[test]
    fn endless_system_calls_touch_ever_more_seldom() {
        let touched = touches(&Reviver::new(), 1_000_000, Found::Nothing);
        assert_eq!(touched, [2, 34, 578, 9826, 167_042]);
    }

    #[test]
    fn system_calls_between_commits_soon_touch_nothing() {
        let reviver = Reviver::new();
        let round = |_| {
            reviver.committed();
            touches(&reviver, 20, Found::Nothing).len()
        };
        assert_eq!((0..1000).map(round).sum::<usize>(), 2);
    }

    #[test]
    fn no_history_delays_a_cure_by_more_than_256_misses() {
        let reviver = Reviver::new();
        touches(&reviver, 1_000_000, Found::Nothing);
        reviver.committed();
        assert_eq!(touches(&reviver, 300, Found::MissingPages), [256]);
        reviver.committed();
        assert_eq!(touches(&reviver, 3, Found::MissingPages), [2]);
    }

    #[test]
    fn skipped_transactions_count_only_after_a_miss() {
        let reviver = Reviver::new();
        touches(&reviver, 1000, Found::Nothing);
        reviver.committed();
        reviver.skipped(1000);
        assert_eq!(touches(&reviver, 1, Found::Nothing), []);
        reviver.skipped(1000);
        assert_eq!(touches(&reviver, 1, Found::Nothing), [1]);
    }

    #[test]
    fn aborts_with_a_cause_touch_nothing() {
        let reviver = Reviver::new();
        for status in [0b110, 0b1000, 0x0100_0001].repeat(10) {
            assert!(!reviver.aborted(Abort::from_bits(status)));
        }
    }
}
