//! Finding a place among a node's keys.

use std::mem;

/// Whether comparing keys is likely to be one instruction.
pub(super) const fn compares_cheaply<K>() -> bool {
    !mem::needs_drop::<K>() && size_of::<K>() <= 8
}

/// How many of the indices below `len` are `is_before`, which holds up to some index and not after.
/// `len` is at most `MOST`, which is below 64.
///
/// It compares three keys at a time. That takes more comparisons than halving does, but they wait
/// for the cache together, and there is no branch to mispredict.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn count_before<const MOST: usize>(
    len: usize,
    is_before: impl Fn(usize) -> bool,
) -> usize {
    let Some(last) = len.checked_sub(1) else {
        return 0;
    };
    let mut count = 0;
    for stride in [16, 4, 1] {
        let start = count;
        for offset in [stride, 2 * stride, 3 * stride] {
            if offset <= MOST {
                count += stride * usize::from(is_before(last.min(start + offset - 1)));
            }
        }
    }
    count.min(len)
}
