//! A growable array.

use std::fmt::{self, Debug};

use super::Items;
use super::pages::{PAGE, Pages};
use crate::{Reader, StmResult, TVar, Transaction};

/// A growable array with a variable for each element. Cloning it gives another handle to the
/// same array.
///
/// Operations on different indices do not conflict. Pushes and pops conflict with each other,
/// and with everything else only when they add or free a page of 64 elements.
///
/// ```
/// use hytm::collections::TVec;
/// use hytm::{atomically, read_only};
///
/// let ranking = TVec::from(["gold", "bronze"]);
/// atomically(|tx| {
///     ranking.push(tx, "silver")?;
///     ranking.swap(tx, 1, 2)
/// });
/// assert_eq!(read_only(|tx| ranking.to_vec(tx)), ["gold", "silver", "bronze"]);
/// ```
pub struct TVec<T> {
    /// `Some` exactly below `len`, so indexing need not read the length.
    slots: TVar<Pages<Option<T>>>,
    len: TVar<usize>,
}

impl<T: Clone + Send + Sync + 'static> TVec<T> {
    /// Creates an empty array.
    pub fn new() -> Self {
        Vec::new().into()
    }

    /// The number of elements.
    pub fn len(&self, tx: &mut impl Reader) -> StmResult<usize> {
        self.len.read(tx)
    }

    /// Whether there are no elements.
    pub fn is_empty(&self, tx: &mut impl Reader) -> StmResult<bool> {
        Ok(self.len(tx)? == 0)
    }

    /// A clone of the element at `index`.
    pub fn get(&self, tx: &mut impl Reader, index: usize) -> StmResult<Option<T>> {
        Ok(self.get_ref(tx, index)?.cloned())
    }

    /// The element at `index`, borrowed for the rest of the attempt.
    pub fn get_ref<'a>(
        &'a self,
        tx: &mut (impl Reader + 'a),
        index: usize,
    ) -> StmResult<Option<&'a T>> {
        match self.slots.read_ref(tx)?.get(index) {
            Some(slot) => Ok(slot.read_ref(tx)?.as_ref()),
            None => Ok(None),
        }
    }

    /// A clone of the first element.
    pub fn first(&self, tx: &mut impl Reader) -> StmResult<Option<T>> {
        self.get(tx, 0)
    }

    /// A clone of the last element.
    pub fn last(&self, tx: &mut impl Reader) -> StmResult<Option<T>> {
        let index = self.len(tx)?.saturating_sub(1);
        self.get(tx, index)
    }

    /// Overwrites the element at `index`.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[track_caller]
    pub fn set(&self, tx: &mut Transaction, index: usize, value: T) -> StmResult<()> {
        self.element(tx, index)?;
        self.slots.read_ref(tx)?[index].write(tx, Some(value))
    }

    /// Exchanges the elements at `a` and `b`.
    ///
    /// # Panics
    ///
    /// If either is out of bounds.
    #[track_caller]
    pub fn swap(&self, tx: &mut Transaction, a: usize, b: usize) -> StmResult<()> {
        let (at_a, at_b) = (self.element(tx, a)?.clone(), self.element(tx, b)?.clone());
        self.set(tx, a, at_b)?;
        self.set(tx, b, at_a)
    }

    /// Adds `value` at the end.
    pub fn push(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        let (len, slots) = (self.len(tx)?, self.slots.read_ref(tx)?);
        if len == slots.len() {
            self.slots.write(tx, slots.with_page(|_| None))?;
        }
        self.slots.read_ref(tx)?[len].write(tx, Some(value))?;
        self.len.write(tx, len + 1)
    }

    /// Pushes each of `values`.
    pub fn extend(
        &self,
        tx: &mut Transaction,
        values: impl IntoIterator<Item = T>,
    ) -> StmResult<()> {
        let mut values = values.into_iter();
        values.try_for_each(|value| self.push(tx, value))
    }

    /// Removes the last element, if there is one.
    pub fn pop(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        let (last, len) = (self.last(tx)?, self.len(tx)?);
        self.truncate(tx, len.saturating_sub(1))?;
        Ok(last)
    }

    /// Inserts `value` at `index`, moving every later element up.
    ///
    /// # Panics
    ///
    /// If `index` is greater than the length.
    #[track_caller]
    pub fn insert(&self, tx: &mut Transaction, index: usize, value: T) -> StmResult<()> {
        let len = self.len(tx)?;
        assert!(
            index <= len,
            "cannot insert at index {index}: the length is {len}"
        );
        let later: Vec<T> = self.tail(tx, index)?.cloned().collect();
        self.truncate(tx, index)?;
        self.push(tx, value)?;
        self.extend(tx, later)
    }

    /// Removes the element at `index`, moving every later element down.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[track_caller]
    pub fn remove(&self, tx: &mut Transaction, index: usize) -> StmResult<T> {
        let removed = self.element(tx, index)?.clone();
        let later: Vec<T> = self.tail(tx, index + 1)?.cloned().collect();
        self.truncate(tx, index)?;
        self.extend(tx, later)?;
        Ok(removed)
    }

    /// Removes the element at `index` and puts the last one in its place.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[track_caller]
    pub fn swap_remove(&self, tx: &mut Transaction, index: usize) -> StmResult<T> {
        let removed = self.element(tx, index)?.clone();
        let last = self.len(tx)? - 1;
        let moved = self.element(tx, last)?.clone();
        self.set(tx, index, moved)?;
        self.truncate(tx, last)?;
        Ok(removed)
    }

    /// Removes all but the first `len` elements.
    pub fn truncate(&self, tx: &mut Transaction, len: usize) -> StmResult<()> {
        let (old_len, slots) = (self.len(tx)?, self.slots.read_ref(tx)?);
        if len >= old_len {
            return Ok(());
        }
        // One spare page, so that pushing and popping at a boundary does not resize each time.
        let pages = len.div_ceil(PAGE) + 1;
        for index in len..old_len.min(pages * PAGE) {
            slots[index].write(tx, None)?;
        }
        if pages * PAGE < slots.len() {
            self.slots.write(tx, slots.truncated(pages))?;
        }
        self.len.write(tx, len)
    }

    /// Removes every element.
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.truncate(tx, 0)
    }

    /// Every element, in order.
    pub fn iter<'a>(&'a self, tx: &mut (impl Reader + 'a)) -> StmResult<Items<&'a T>> {
        self.tail(tx, 0)
    }

    /// Clones of every element, in order.
    pub fn to_vec(&self, tx: &mut impl Reader) -> StmResult<Vec<T>> {
        Ok(self.iter(tx)?.cloned().collect())
    }

    fn tail<'a>(&'a self, tx: &mut (impl Reader + 'a), start: usize) -> StmResult<Items<&'a T>> {
        let (len, slots) = (self.len(tx)?, self.slots.read_ref(tx)?);
        let mut values = Vec::with_capacity(len - start);
        for index in start..len {
            values.extend(slots[index].read_ref(tx)?);
        }
        Ok(Items::new(values))
    }

    #[track_caller]
    fn element<'a>(&'a self, tx: &mut (impl Reader + 'a), index: usize) -> StmResult<&'a T> {
        if let Some(value) = self.get_ref(tx, index)? {
            return Ok(value);
        }
        let len = self.len(tx)?;
        panic!("index {index} is out of bounds: the length is {len}")
    }
}

impl<T> Clone for TVec<T> {
    fn clone(&self) -> Self {
        Self {
            slots: self.slots.clone(),
            len: self.len.clone(),
        }
    }
}

impl<T: Clone + Send + Sync + 'static> Default for TVec<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone + Send + Sync + 'static> FromIterator<T> for TVec<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let values: Vec<_> = values.into_iter().map(Some).collect();
        Self {
            len: TVar::new(values.len()),
            slots: TVar::new(Pages::new(values)),
        }
    }
}

impl<T: Clone + Send + Sync + 'static> From<Vec<T>> for TVec<T> {
    fn from(values: Vec<T>) -> Self {
        values.into_iter().collect()
    }
}

impl<T: Clone + Send + Sync + 'static, const N: usize> From<[T; N]> for TVec<T> {
    fn from(values: [T; N]) -> Self {
        values.into_iter().collect()
    }
}

impl<T: Clone + Debug + Send + Sync + 'static> Debug for TVec<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let slots = self.slots.read_atomic();
        let values = slots.iter().map_while(TVar::read_atomic);
        f.debug_list().entries(values).finish()
    }
}
