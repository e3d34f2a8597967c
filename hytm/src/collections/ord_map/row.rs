//! A node's contents, laid out for splitting and joining.

/// A leaf has a link for each key, and a branch has one more.
pub(super) struct Row<K, L> {
    pub(super) keys: Vec<K>,
    pub(super) links: Vec<L>,
}

impl<K: Clone, L> Row<K, L> {
    pub(super) fn with_capacity(width: usize) -> Self {
        Self {
            keys: Vec::with_capacity(width),
            links: Vec::with_capacity(width),
        }
    }

    fn is_leaf(&self) -> bool {
        self.keys.len() == self.links.len()
    }

    /// Moves the upper half out, and returns it with the key that separates the halves.
    pub(super) fn split(&mut self) -> (K, Self) {
        let (half, is_leaf) = (self.links.len() / 2, self.is_leaf());
        let (keys, links) = (self.keys.split_off(half), self.links.split_off(half));
        let separator = match is_leaf {
            true => keys[0].clone(),
            false => self.keys.remove(half - 1),
        };
        (separator, Self { keys, links })
    }

    /// The inverse of [`split`](Self::split).
    pub(super) fn join(mut self, separator: K, right: Self) -> Self {
        if !self.is_leaf() {
            self.keys.push(separator);
        }
        self.keys.extend(right.keys);
        self.links.extend(right.links);
        self
    }

    /// Deals `entries` evenly into rows of at most `width`, with a key for each link.
    pub(super) fn deal(
        mut entries: impl ExactSizeIterator<Item = (K, L)>,
        width: usize,
    ) -> impl ExactSizeIterator<Item = Self> {
        (0..entries.len().div_ceil(width)).rev().map(move |later| {
            let width = entries.len() / (later + 1);
            let (keys, links) = entries.by_ref().take(width).unzip();
            Self { keys, links }
        })
    }
}
