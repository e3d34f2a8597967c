//! Arrays that are made on the heap.

use std::sync::Arc;

/// The same as `Arc::new(array::from_fn(make))`, which unoptimized takes kilobytes of stack.
pub(super) fn shared_array<T, const N: usize>(make: impl FnMut(usize) -> T) -> Arc<[T; N]> {
    let items: Arc<[T]> = (0..N).map(make).collect();
    items.try_into().unwrap_or_else(|_| unreachable!())
}
