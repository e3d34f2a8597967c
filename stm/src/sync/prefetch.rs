//! Hints that let cache misses overlap. They do nothing on the portable path.

const LINE: usize = 64;
/// Of a larger value, most may go unused.
const LARGEST: usize = 4 * LINE;

/// Starts fetching all of a value that spans several lines, to read it or if `WRITE` to write it.
#[inline(always)]
pub(crate) fn prefetch<T, const WRITE: bool>(value: *const T) {
    if const { LINE < size_of::<T>() && size_of::<T>() <= LARGEST } {
        let fetch = |offset: usize| {
            super::pair::prefetch_line::<WRITE>(value.cast::<u8>().wrapping_add(offset));
        };
        (0..size_of::<T>().div_ceil(LINE)).for_each(|line| fetch(line * LINE));
        fetch(size_of::<T>() - 1);
    }
}
