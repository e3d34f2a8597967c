//! Hints that let cache misses overlap. They do nothing on the portable path.

const LINE: usize = 64;
/// Of a larger value, most may go unused.
const LARGEST: usize = 4 * LINE;

/// Starts fetching all of a value that spans several lines, to read it or if `WRITE` to write it.
#[inline(always)]
pub(crate) fn prefetch<T, const WRITE: bool>(value: *const T) {
    if const { LINE < size_of::<T>() && size_of::<T>() <= LARGEST } {
        for offset in (0..size_of::<T>() - 1)
            .step_by(LINE)
            .chain([size_of::<T>() - 1])
        {
            super::pair::prefetch_line::<WRITE>(value.cast::<u8>().wrapping_add(offset));
        }
    }
}
