//! The typed, counted handle to a cell.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::cell::CellRef;
use crate::commit;
use crate::local::Local;
use crate::log::Write;
use crate::orec;
use crate::reader::Reader;
use crate::reader::sealed::Inside;
use crate::result::StmResult;
use crate::sync::prefetch;
use crate::transaction::Transaction;
use crate::value;

/// A variable that transactions share.
///
/// Cloning gives another handle to the same variable, as with `Arc`. The value is dropped with
/// the last handle (or, inside a transaction, when the attempt ends); variables that hold each
/// other's handles in a cycle leak.
///
/// Integers of up to 64 bits, floats, `bool`, `char` and `()` are stored in place. Any other value
/// is boxed on each write, and the one that it replaces is dropped later, on any thread: see
/// [`flush`](crate::flush). Its destructor runs inside some later call to this library, so it may
/// start transactions, but must not wait for other threads or take a lock that is held around one.
/// Changes made through interior mutability are not transactional.
///
/// ```
/// use hytm::{TVar, atomically};
///
/// let greeting = TVar::new(String::from("hello"));
/// let shared = greeting.clone();
/// atomically(|tx| shared.modify(tx, |text| text + ", world"));
/// assert_eq!(greeting.read_atomic(), "hello, world");
/// ```
pub struct TVar<T> {
    cell: CellRef,
    /// Invariant, since it is written through shared handles.
    values: PhantomData<*mut T>,
}

// SAFETY: values are shared between threads and dropped on any of them, as in an `Arc`.
unsafe impl<T: Send + Sync> Send for TVar<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for TVar<T> {}
// A panicking transaction writes nothing.
impl<T> UnwindSafe for TVar<T> {}
impl<T> RefUnwindSafe for TVar<T> {}

impl<T> TVar<T> {
    #[inline]
    pub(crate) fn cell(&self) -> CellRef {
        self.cell
    }

    /// Whether two handles name the same variable.
    #[inline]
    pub fn ref_eq(this: &Self, other: &Self) -> bool {
        this.cell == other.cell
    }
}

impl<T: Send + Sync + 'static> TVar<T> {
    /// Makes a variable. This works inside and outside transactions.
    #[inline]
    pub fn new(value: T) -> Self {
        let cell = CellRef::allocate(value::into_word(value), !value::is_scalar::<T>());
        Self {
            cell,
            values: PhantomData,
        }
    }

    /// A clone of the value.
    #[inline]
    pub fn read(&self, tx: &mut impl Reader) -> StmResult<T>
    where
        T: Clone,
    {
        let word = tx.word(self, Inside(()))?;
        // SAFETY: the word is this variable's; see `read_ref` for why its box lasts.
        Ok(unsafe { value::borrow::<T>(&word) }.clone())
    }

    /// Borrows the value without cloning it.
    ///
    /// The reference lasts for the attempt, as long as this handle does, and leaves `tx` usable.
    /// It keeps showing the same value if the transaction then writes the variable.
    ///
    /// ```
    /// use hytm::{TVar, read_only};
    ///
    /// struct Node(u32, TVar<Option<Node>>);
    ///
    /// let list = TVar::new(Some(Node(1, TVar::new(Some(Node(2, TVar::new(None)))))));
    /// let sum = read_only(|tx| {
    ///     let (mut link, mut sum) = (&list, 0);
    ///     while let Some(Node(item, next)) = link.read_ref(tx)? {
    ///         sum += item;
    ///         link = next;
    ///     }
    ///     Ok(sum)
    /// });
    /// assert_eq!(sum, 3);
    /// ```
    #[inline]
    pub fn read_ref<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<&'a T> {
        let word = tx.word(self, Inside(()))?;
        let address: *const T = if value::is_scalar::<T>() {
            let attempt = tx.attempt(Inside(()));
            attempt.untidy = true;
            attempt.scratch.keep(word).cast()
        } else {
            prefetch::<T, false>(value::pointer(word));
            value::pointer(word)
        };
        // SAFETY: `'a` ends within the attempt, which keeps its scratch words and its own boxes
        // and whose pin keeps replaced ones; and within the handle, which keeps the current one.
        Ok(unsafe { &*address })
    }

    /// Sets the value, for this transaction now and for everyone when it commits.
    #[inline(always)]
    pub fn write(&self, tx: &mut Transaction<'_>, value: T) -> StmResult<()> {
        tx.attempt
            .write(self.cell, value::into_word(value), value::destructor::<T>())
    }

    /// Sets the value to `f` of a clone of it.
    #[inline]
    pub fn modify<F>(&self, tx: &mut Transaction<'_>, f: F) -> StmResult<()>
    where
        T: Clone,
        F: FnOnce(T) -> T,
    {
        self.update(tx, |old| (f(old), ()))
    }

    /// Sets the value, and returns a clone of the previous one.
    #[inline]
    pub fn replace(&self, tx: &mut Transaction<'_>, value: T) -> StmResult<T>
    where
        T: Clone,
    {
        self.update(tx, |old| (value, old))
    }

    /// A read and a write that look at the cell once.
    #[inline]
    fn update<R>(&self, tx: &mut Transaction<'_>, f: impl FnOnce(T) -> (T, R)) -> StmResult<R>
    where
        T: Clone,
    {
        let (cell, attempt) = (self.cell, &mut tx.attempt);
        cell.pair.expect_write();
        let (seen, old) = match attempt.read_quickly(cell) {
            Some((seen, old)) => (Some(seen), old),
            None => (None, attempt.read_slowly(cell)?),
        };
        // SAFETY: as in `read`.
        let (value, result) = f(unsafe { value::borrow::<T>(&old) }.clone());
        let (new, destructor) = (value::into_word(value), value::destructor::<T>());
        match seen {
            Some(seen) => attempt.log_first_write(Write {
                cell,
                seen,
                old,
                new,
                destructor,
            }),
            None => attempt.write_slowly(cell, new, destructor)?,
        }
        Ok(result)
    }

    /// A clone of the committed value: the same as a transaction of one read, but cheaper.
    ///
    /// Called inside a transaction, it is no part of that transaction and does not see its writes.
    #[inline]
    pub fn read_atomic(&self) -> T
    where
        T: Clone,
    {
        if value::is_scalar::<T>() {
            let (found, word) = self.cell.pair.load();
            if !orec::is_token(found) {
                // SAFETY: the word is this variable's, and is no box.
                return unsafe { value::borrow::<T>(&word) }.clone();
            }
        }
        self.with_committed(T::clone)
    }

    /// Sets the value in a commit of its own.
    ///
    /// Called inside a transaction, it is no part of that transaction.
    pub fn write_atomic(&self, value: T) {
        let local = Local::enter();
        let pinned = local.pin();
        let (new, token) = (value::into_word(value), local.issue_token());
        let old = loop {
            match self.cell.pair.load() {
                (found, _) if orec::is_token(found) => commit::dislodge(self.cell, found),
                seen if self.cell.pair.swap_both(seen, (token, new)) => break seen.1,
                _ => {}
            }
        };
        let stamp = orec::Author::ANONYMOUS.stamp(crate::world::world().hot.clock.now());
        let _ = self.cell.pair.swap_orec(token, stamp);
        local.note_written(self.cell);
        if let Some(destructor) = value::destructor::<T>() {
            // SAFETY: the swap unlinked this box.
            local.retire(unsafe { crate::reclaim::Garbage::new(value::pointer(old), destructor) });
        }
        drop(pinned);
        if local.chores.pending.get() && !local.in_attempt() {
            local.do_chores();
        }
    }

    pub(crate) fn with_committed<R>(&self, f: impl FnOnce(&T) -> R) -> R {
        let local = Local::enter();
        let pinned = local.pin();
        // The value word changes only to committed values. So if the cell is free at one moment,
        // the word loaded next was the variable's value at some point since.
        let word = loop {
            match self.cell.pair.load() {
                (found, _) if orec::is_token(found) => commit::dislodge(self.cell, found),
                (_, word) => break word,
            }
        };
        // SAFETY: the pin keeps the box if it is replaced, and the handle if it is not.
        let result = f(unsafe { value::borrow(&word) });
        drop(pinned);
        if local.chores.pending.get() && !local.in_attempt() {
            local.do_chores();
        }
        result
    }
}

impl<T> Clone for TVar<T> {
    /// Another handle to the same variable.
    ///
    /// # Panics
    ///
    /// If the variable has 2<sup>30</sup> handles already.
    #[inline]
    fn clone(&self) -> Self {
        self.cell.add_handle();
        Self {
            cell: self.cell,
            values: PhantomData,
        }
    }
}

impl<T> Drop for TVar<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this handle is counted once, and the cell was made for `T`.
        unsafe { self.cell.drop_handle::<T>() }
    }
}

impl<T: Default + Send + Sync + 'static> Default for TVar<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Send + Sync + 'static> From<T> for TVar<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Shows the committed value. No replaced value is freed while the output blocks.
impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_committed(|value| f.debug_struct("TVar").field("value", value).finish())
    }
}
