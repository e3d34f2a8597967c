//! Operations on several words at once.

use super::{DescriptorBank, TBank};
use crate::sealed::Sealed;

impl Sealed for DescriptorBank {}
impl Sealed for TBank {}

/// A row of words, any of which can change together in one atomic step.
///
/// ```
/// use hytm_primitives::elementary::{Bank, Change, DescriptorBank};
///
/// let accounts = DescriptorBank::new(&[100, 0]);
/// assert!(accounts.compare_and_swap_two(Change::new(0, 100, 70), Change::new(1, 0, 30)));
/// accounts.swap(0, 1);
/// assert_eq!([accounts.load(0), accounts.load(1)], [30, 70]);
/// ```
///
/// This trait is sealed.
///
/// # Panics
///
/// Every method panics, having changed nothing, if an index is out of range.
pub trait Bank: Sealed + Send + Sync {
    /// A bank with one word for each of `values`.
    fn new(values: &[u64]) -> Self;

    /// The value of one word.
    fn load(&self, index: usize) -> u64;

    /// Sets one word.
    fn store(&self, index: usize, value: u64);

    /// The k-word compare-and-swap: makes all the changes if every word holds what is expected, and
    /// otherwise none. Returns whether it made them.
    ///
    /// # Panics
    ///
    /// If two changes name the same word.
    #[must_use]
    fn compare_and_swap(&self, changes: &[Change]) -> bool;

    /// [`compare_and_swap`](Self::compare_and_swap) on two words, which need not be adjacent.
    #[must_use]
    fn compare_and_swap_two(&self, first: Change, second: Change) -> bool {
        self.compare_and_swap(&[first, second])
    }

    /// The register-to-register move: gives `to` the value of `from`, which keeps it.
    fn copy(&self, from: usize, to: usize);

    /// The register-to-register swap.
    fn swap(&self, first: usize, second: usize);
}

/// One word's part in [`Bank::compare_and_swap`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    pub(super) index: usize,
    pub(super) expected: u64,
    pub(super) new: u64,
}

impl Change {
    /// Word `index` is to go from `expected` to `new`.
    pub const fn new(index: usize, expected: u64, new: u64) -> Self {
        Self {
            index,
            expected,
            new,
        }
    }
}

/// Panics unless `changes` name different words of a bank of `len`.
pub(super) fn check(changes: &[Change], len: usize) {
    let indices = || changes.iter().map(|change| change.index);
    if let Some(index) = indices().find(|&index| index >= len) {
        panic!("index out of bounds: the len is {len} but the index is {index}");
    }
    // Short or ascending lists, which are most, need no allocation.
    if indices().is_sorted_by(|a, b| a < b) || matches!(changes, [a, b] if a.index != b.index) {
        return;
    }
    let mut sorted: Vec<_> = indices().collect();
    sorted.sort_unstable();
    if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        panic!("word {} is named twice in one compare-and-swap", pair[0]);
    }
}
