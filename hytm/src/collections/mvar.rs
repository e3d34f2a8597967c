//! A slot that is either full or empty.

use std::fmt::{self, Debug};

use crate::{Reader, StmResult, TVar, Transaction, guard, unwrap_or_retry};

/// A slot for one value: taking waits until it is full, and putting until it is empty. Cloning
/// it gives another handle to the same slot.
///
/// ```
/// use hytm::atomically;
/// use hytm::collections::TMVar;
///
/// let reply = TMVar::empty();
/// std::thread::scope(|scope| {
///     scope.spawn(|| atomically(|tx| reply.put(tx, 42)));
///     assert_eq!(atomically(|tx| reply.take(tx)), 42);
/// });
/// ```
#[derive(Clone)]
pub struct TMVar<T> {
    slot: TVar<Option<T>>,
}

impl<T: Clone + Send + Sync + 'static> TMVar<T> {
    /// Creates a full slot.
    pub fn new(value: T) -> Self {
        Self {
            slot: TVar::new(Some(value)),
        }
    }

    /// Creates an empty slot.
    pub fn empty() -> Self {
        Self {
            slot: TVar::new(None),
        }
    }

    /// Whether [`take`](Self::take) would wait.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        Ok(self.slot.read_ref(tx)?.is_none())
    }

    /// Empties the slot and returns its value. Retries if it is empty already.
    pub fn take(&self, tx: &mut Transaction) -> StmResult<T> {
        unwrap_or_retry(self.try_take(tx)?)
    }

    /// Empties the slot and returns its value, if it has one.
    pub fn try_take(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        let value = self.slot.read(tx)?;
        if value.is_some() {
            self.slot.write(tx, None)?;
        }
        Ok(value)
    }

    /// Fills the slot. Retries if it is full already.
    pub fn put(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        guard(self.try_put(tx, value)?.is_ok())
    }

    /// Fills the slot, or gives `value` back if it is full already.
    pub fn try_put(&self, tx: &mut Transaction, value: T) -> StmResult<Result<(), T>> {
        if !self.is_empty(tx)? {
            return Ok(Err(value));
        }
        self.slot.write(tx, Some(value)).map(Ok)
    }

    /// A clone of the value. Retries if the slot is empty.
    pub fn peek(&self, tx: &mut impl Reader) -> StmResult<T> {
        unwrap_or_retry(self.try_peek(tx)?)
    }

    /// A clone of the value, if there is one.
    pub fn try_peek(&self, tx: &mut impl Reader) -> StmResult<Option<T>> {
        self.slot.read(tx)
    }

    /// Fills the slot whatever its state, and returns the previous value. Never waits.
    pub fn replace(&self, tx: &mut Transaction, value: T) -> StmResult<Option<T>> {
        self.slot.replace(tx, Some(value))
    }
}

/// An empty slot.
impl<T: Clone + Send + Sync + 'static> Default for TMVar<T> {
    fn default() -> Self {
        Self::empty()
    }
}

impl<T: Clone + Send + Sync + 'static> From<T> for TMVar<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Clone + Debug + Send + Sync + 'static> Debug for TMVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let value = self.slot.read_atomic();
        f.debug_tuple("TMVar").field(&value).finish()
    }
}
