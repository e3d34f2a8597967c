//! The iterator over items that have all been read.

use std::iter::FusedIterator;
use std::vec;

/// The items that a collection held when it was asked for them.
///
/// They have all been read already, so the transaction is free for other work during the
/// iteration. That includes changing the collection, which does not change the items.
#[derive(Clone, Debug)]
pub struct Items<T>(vec::IntoIter<T>);

impl<T> Items<T> {
    pub(super) fn new(items: Vec<T>) -> Self {
        Self(items.into_iter())
    }

    pub(super) fn project<U>(self, part: impl FnMut(T) -> U) -> Items<U> {
        Items::new(self.0.map(part).collect())
    }
}

impl<T: Clone> Items<&T> {
    /// Clones of the items that `keep` accepts, unless it accepts them all.
    pub(super) fn survivors(self, mut keep: impl FnMut(&T) -> bool) -> Option<Vec<T>> {
        let len = self.len();
        let kept: Vec<&T> = self.filter(|item| keep(item)).collect();
        (kept.len() < len).then(|| kept.into_iter().cloned().collect())
    }
}

impl<T> Iterator for Items<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T> DoubleEndedIterator for Items<T> {
    fn next_back(&mut self) -> Option<T> {
        self.0.next_back()
    }
}

impl<T> ExactSizeIterator for Items<T> {}

impl<T> FusedIterator for Items<T> {}
