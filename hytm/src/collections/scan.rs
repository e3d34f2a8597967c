//! The iterator that reads a collection as it goes.

use std::fmt::{self, Debug};
use std::iter::FusedIterator;

use super::Items;
use crate::{Reader, StmResult};

/// An iterator that reads each item when it gets there, so that stopping early leaves the rest of
/// the collection out of the transaction.
///
/// Any step can meet a conflict, so the items are results: pass errors on with `?`. The iterator
/// ends after an error. It borrows the transaction, and lends it out through
/// [`reader`](Self::reader). The items that it yielded stay usable when it has gone.
///
/// ```
/// use hytm::collections::TOrdMap;
/// use hytm::{TVar, atomically};
///
/// let rooms = TOrdMap::from([101, 102, 103].map(|room| (room, TVar::new(room == 101))));
/// let booked = atomically(|tx| {
///     let mut scan = rooms.scan(tx);
///     while let Some((room, is_taken)) = scan.next().transpose()? {
///         if !is_taken.read(scan.reader())? {
///             drop(scan);
///             is_taken.write(tx, true)?;
///             return Ok(Some(*room));
///         }
///     }
///     Ok(None)
/// });
/// assert_eq!(booked, Some(102));
/// ```
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t, R, T> {
    tx: &'t mut R,
    /// `None` once the scan has ended.
    step: Option<Box<Step<'t, R, T>>>,
}

type Step<'t, R, T> = dyn FnMut(&mut R) -> StmResult<Option<T>> + 't;

/// Takes all the steps at once.
pub(super) fn collect<R, T>(
    tx: &mut R,
    mut step: impl FnMut(&mut R) -> StmResult<Option<T>>,
) -> StmResult<Items<T>> {
    let mut items = Vec::new();
    while let Some(item) = step(tx)? {
        items.push(item);
    }
    Ok(Items::new(items))
}

impl<'t, R: Reader, T> Scan<'t, R, T> {
    pub(super) fn new(
        tx: &'t mut R,
        step: impl FnMut(&mut R) -> StmResult<Option<T>> + 't,
    ) -> Self {
        Self {
            tx,
            step: Some(Box::new(step)),
        }
    }

    pub(super) fn project<U>(self, part: impl Fn(T) -> U + 't) -> Scan<'t, R, U>
    where
        T: 't,
    {
        let mut step = self.step;
        Scan::new(self.tx, move |tx| match &mut step {
            Some(step) => Ok(step(tx)?.map(&part)),
            None => Ok(None),
        })
    }

    /// The transaction, for reading other things between two steps. It cannot write, since a
    /// change to the collection could move items past the scan.
    pub fn reader(&mut self) -> &mut (impl Reader + use<R, T>) {
        self.tx
    }
}

impl<R, T> Iterator for Scan<'_, R, T> {
    type Item = StmResult<T>;

    fn next(&mut self) -> Option<StmResult<T>> {
        let item = self.step.as_mut()?(self.tx).transpose();
        if !matches!(item, Some(Ok(_))) {
            self.step = None;
        }
        item
    }
}

impl<R, T> FusedIterator for Scan<'_, R, T> {}

impl<R, T> Debug for Scan<'_, R, T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Scan").finish_non_exhaustive()
    }
}
