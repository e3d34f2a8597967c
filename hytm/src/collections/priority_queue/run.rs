//! A short, immutable list of items in rising order.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

/// Each change to a run copies it. Small plain data is copied itself, and other items are shared.
pub(super) enum Run<T> {
    Plain(Vec<T>),
    Shared(Vec<Arc<T>>),
}

impl<T> Run<T> {
    pub(super) const IS_PLAIN: bool = !mem::needs_drop::<T>() && size_of::<T>() <= 32;

    /// The most items in a leaf. Copying a shared item takes two locked instructions.
    pub(super) const LEAF: usize = if Self::IS_PLAIN { 32 } else { 12 };

    pub(super) fn new(items: impl IntoIterator<Item = T>) -> Self {
        if Self::IS_PLAIN {
            Self::Plain(items.into_iter().collect())
        } else {
            Self::Shared(items.into_iter().map(Arc::new).collect())
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Plain(items) => items.len(),
            Self::Shared(items) => items.len(),
        }
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> &T {
        match self {
            Self::Plain(items) => &items[index],
            Self::Shared(items) => &items[index],
        }
    }

    /// How many of the first `len` items are less than `item`.
    #[inline]
    pub(super) fn rank(&self, len: usize, item: &T) -> usize
    where
        T: Ord,
    {
        match self {
            Self::Plain(items) => items[..len].partition_point(|other| other < item),
            Self::Shared(items) => items[..len].partition_point(|other| **other < *item),
        }
    }

    /// Moves the items from `at` on to a run of their own.
    pub(super) fn split_off(&mut self, at: usize) -> Self {
        match self {
            Self::Plain(items) => Self::Plain(items.split_off(at)),
            Self::Shared(items) => Self::Shared(items.split_off(at)),
        }
    }
}

impl<T: Clone> Run<T> {
    #[inline]
    pub(super) fn slice(&self, range: Range<usize>) -> Self {
        match self {
            Self::Plain(items) => Self::Plain(Self::copy(&items[range])),
            Self::Shared(items) => Self::Shared(Self::copy(&items[range])),
        }
    }

    /// A copy of the first `len` items, with `item` at `index`.
    #[inline]
    pub(super) fn with_item(&self, len: usize, index: usize, item: T) -> Self {
        match self {
            Self::Plain(items) => Self::Plain(Self::inserted(&items[..len], index, item)),
            Self::Shared(items) => {
                Self::Shared(Self::inserted(&items[..len], index, Arc::new(item)))
            }
        }
    }

    /// A copy with the first item of `other` at `index`.
    pub(super) fn with_first_of(&self, index: usize, other: &Self) -> Self {
        match (self, other) {
            (Self::Shared(items), Self::Shared(other)) => {
                Self::Shared(Self::inserted(items, index, other[0].clone()))
            }
            _ => self.with_item(self.len(), index, other.get(0).clone()),
        }
    }

    /// Every copy asks for the same size, so the allocator can reuse the one just replaced.
    #[inline]
    fn copy<I: Clone>(items: &[I]) -> Vec<I> {
        let mut copy = Vec::with_capacity(Self::LEAF + 1);
        copy.extend_from_slice(items);
        copy
    }

    #[inline]
    fn inserted<I: Clone>(items: &[I], index: usize, item: I) -> Vec<I> {
        let mut copy = Self::copy(&items[..index]);
        copy.push(item);
        copy.extend_from_slice(&items[index..]);
        copy
    }
}
