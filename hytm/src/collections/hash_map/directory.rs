//! The buckets' variables, by index.
//!
//! Unlike a radix tree, it reaches any of them in two steps, as every operation has to. A copy with
//! one page more or less rebuilds the last shelf, and the list of shelves once in 64 times.

use std::ops::Index;
use std::sync::Arc;

use crate::TVar;
use crate::collections::shared_array::shared_array;

/// The variables in a page, and the pages on a shelf.
pub(super) const PAGE: usize = 64;

type Page<T> = Piece<[TVar<T>; PAGE]>;
type Shelf<T> = Piece<[Page<T>]>;

/// Immutable, and never empty. Copies share their variables.
pub(super) struct Directory<T> {
    full: Arc<[Shelf<T>]>,
    /// From one page to a whole shelf.
    last: Arc<[Page<T>]>,
    len: usize,
}

/// A shared part of the directory that is garbage by itself.
struct Piece<C: ?Sized> {
    contents: Arc<C>,
    /// Dropped after `contents`, so they go as a variable's value does. The engine can put that
    /// off, which keeps a huge table from being one long destructor.
    owner: TVar<Arc<C>>,
}

impl<C: ?Sized + Send + Sync + 'static> Piece<C> {
    fn new(contents: Arc<C>) -> Self {
        let owner = TVar::new(Arc::clone(&contents));
        Self { contents, owner }
    }
}

fn take_page<T: Send + Sync + 'static>(values: &mut impl Iterator<Item = T>) -> Page<T> {
    let variable = |_| TVar::new(values.next().expect("values come in whole pages"));
    Page::new(shared_array(variable))
}

impl<T: Send + Sync + 'static> Directory<T> {
    /// `values` fill one or more pages.
    pub(super) fn new(values: Vec<T>) -> Self {
        let (len, mut values) = (values.len(), values.into_iter());
        let pages = Vec::from_iter((0..len / PAGE).map(|_| take_page(&mut values)));
        let mut shelves = pages.chunks(PAGE).map(Arc::from);
        Self {
            last: shelves.next_back().expect("there is a page"),
            full: shelves.map(Shelf::new).collect(),
            len,
        }
    }

    /// A copy with one more page, of `values`.
    pub(super) fn with_page(&self, values: Vec<T>) -> Self {
        let page = take_page(&mut values.into_iter());
        let (full, before) = if self.last.len() == PAGE {
            let filled = Shelf::new(Arc::clone(&self.last));
            (self.full.iter().cloned().chain([filled]).collect(), &[][..])
        } else {
            (Arc::clone(&self.full), &self.last[..])
        };
        Self {
            full,
            last: before.iter().cloned().chain([page]).collect(),
            len: self.len + PAGE,
        }
    }
}

impl<T> Directory<T> {
    /// The number of variables: a multiple of [`PAGE`].
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &TVar<T>> {
        let full = self.full.iter().flat_map(|shelf| shelf.contents.iter());
        full.chain(self.last.iter())
            .flat_map(|page| page.contents.iter())
    }

    /// A copy without the last page, which is not the only one.
    pub(super) fn without_page(&self) -> Self {
        let (full, last) = match (&self.full[..], &self.last[..]) {
            ([earlier @ .., shelf], [_]) => (Arc::from(earlier), Arc::clone(&shelf.contents)),
            (_, pages) => (Arc::clone(&self.full), Arc::from(&pages[..pages.len() - 1])),
        };
        let len = self.len - PAGE;
        Self { full, last, len }
    }
}

impl<T> Index<usize> for Directory<T> {
    type Output = TVar<T>;

    #[inline]
    fn index(&self, index: usize) -> &TVar<T> {
        debug_assert!(index < self.len);
        let shelf = self.full.get(index / (PAGE * PAGE));
        let pages = shelf.map_or(&self.last, |shelf| &shelf.contents);
        &pages[index / PAGE % PAGE].contents[index % PAGE]
    }
}

impl<T> Clone for Directory<T> {
    fn clone(&self) -> Self {
        Self {
            full: Arc::clone(&self.full),
            last: Arc::clone(&self.last),
            len: self.len,
        }
    }
}

impl<C: ?Sized> Clone for Piece<C> {
    fn clone(&self) -> Self {
        Self {
            contents: Arc::clone(&self.contents),
            owner: self.owner.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_keep_their_indices_as_shelves_come_and_go() {
        let assert_holds = |directory: &Directory<usize>, len| {
            assert!(directory.iter().map(TVar::read_atomic).eq(0..len));
            assert!((0..directory.len()).all(|index| directory[index].read_atomic() == index));
        };
        for shelves in [1, 2] {
            let len = shelves * PAGE * PAGE;
            let mut directory = Directory::new(Vec::from_iter(0..len - PAGE));
            for start in [len - PAGE, len, len + PAGE] {
                directory = directory.with_page(Vec::from_iter(start..start + PAGE));
                assert_holds(&directory, start + PAGE);
            }
            for end in [len + PAGE, len, len - PAGE] {
                directory = directory.without_page();
                assert_holds(&directory, end);
            }
        }
    }
}
