//! Words on transactional variables.

use std::sync::OnceLock;

use hytm::{TVar, atomically, guard};

use super::{Delay, Form, Word};
use crate::sync::Ordering;

/// The form in which each operation is a transaction and each wait is `retry`.
///
/// Waiters sleep until a word that they read is written, so spinning, backing off and yielding all
/// come to the same thing.
///
/// # Panics
///
/// Transactions do not nest, so taking or releasing a lock of this form inside one panics.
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
}
