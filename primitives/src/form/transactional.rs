//! Words on transactional variables.

use std::sync::OnceLock;

use hytm::internal::{atomically, in_transaction};
use hytm::{TVar, guard};

use super::{Delay, Form, Hold, Word};
use crate::postponed;
use crate::sync::Ordering;

/// The form in which each operation is a transaction and each wait is `retry`.
///
/// Waiters sleep until a word that they read is written, so spinning, backing off and yielding all
/// come to the same thing.
///
/// # Inside a transaction
///
/// Transactions do not nest, so a lock of this form cannot change hands inside one.
///
/// - A guard that is dropped there releases its lock when the attempt ends, whether that commits,
///   retries or panics.
/// - Taking a lock panics, and leaves the lock and the participant as they were.
/// - The `try_` methods fail, so `{:?}` shows the data as `<locked>`.
///
/// A `lock_api` lock that the attempt has released is still the thread's, and can be taken back:
/// `MutexGuard::unlocked` works, but lets nobody in. Asking for it once more than it was released
/// aborts the process, as a panic could then leave a guard without its lock.
#[derive(Clone, Copy, Debug)]
pub enum Transactional {}

/// The variable is made on first use, because `lock_api` wants its locks to be constants.
#[derive(Debug)]
pub struct TransactionalWord(OnceLock<TVar<u64>>);

impl TransactionalWord {
    #[inline]
    fn var(&self) -> &TVar<u64> {
        self.0.get_or_init(|| TVar::new(0))
    }
}

// SAFETY: transactions are strictly serializable, which is all that a fence could add.
unsafe impl Form for Transactional {
    type Word = TransactionalWord;
    type Waiter = ();
    type Sleepers = ();

    const NO_SLEEPERS: () = ();

    #[inline]
    fn fence() {}

    fn wait_until<const N: usize>(
        words: [&TransactionalWord; N],
        ready: impl Fn([u64; N]) -> bool,
    ) -> [u64; N] {
        postponed::run_overdue();
        let vars = words.map(TransactionalWord::var);
        atomically(|tx| {
            let mut values = [0; N];
            for (value, var) in values.iter_mut().zip(vars) {
                *value = var.read(tx)?;
            }
            guard(ready(values))?;
            Ok(values)
        })
    }

    fn pause((): &mut (), word: &TransactionalWord, busy: u64, _: Delay) {
        Self::sleep(&(), word, busy);
    }

    fn sleep((): &(), word: &TransactionalWord, busy: u64) {
        Self::wait_until([word], |[value]| value != busy);
    }

    /// The commit that changed the word has woken them already.
    #[inline]
    fn wake_one((): &()) {}
}

// SAFETY: each operation is one transaction, and a transaction that reads a value happens after the
// one that wrote it.
unsafe impl Word for TransactionalWord {
    const ZERO: Self = Self(OnceLock::new());

    fn new(value: u64) -> Self {
        Self(OnceLock::from(TVar::new(value)))
    }

    #[inline]
    fn load(&self, _: Ordering) -> u64 {
        self.var().read_atomic()
    }

    fn store(&self, value: u64, _: Ordering) {
        let var = self.var();
        atomically(|tx| var.write(tx, value));
    }

    fn update(&self, _: Ordering, change: impl Fn(u64) -> Option<u64>) -> Result<u64, u64> {
        let var = self.var();
        atomically(|tx| {
            let old = var.read(tx)?;
            let Some(new) = change(old) else {
                return Ok(Err(old));
            };
            // Writing the same value back would wake every waiter for nothing.
            if new != old {
                var.write(tx, new)?;
            }
            Ok(Ok(old))
        })
    }

    #[inline]
    fn is_writable() -> bool {
        !in_transaction()
    }

    #[inline]
    fn release<R>(&self, hold: Hold, step: impl FnOnce(&Self) -> R + 'static) -> Option<R> {
        if Self::is_writable() {
            return Some(step(self));
        }
        let word = Self(OnceLock::from(self.var().clone()));
        postponed::push_release(self.var(), hold, move || drop(step(&word)));
        None
    }

    #[inline]
    fn cancel_release(&self, hold: Hold) -> bool {
        !Self::is_writable() && postponed::cancel_release(self.var(), hold)
    }
}
