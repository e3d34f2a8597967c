//! The error of a closed queue or channel.

use std::error::Error;
use std::fmt::{self, Debug, Display};

pub(super) const PUSHED_TO_CLOSED: &str =
    "cannot push to a closed queue: `push_or_closed` gives the item back instead";

/// The queue or channel is closed. A sender finds its item inside.
///
/// A receiver gets this only once nothing is left to receive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Closed<T = ()>(pub T);

/// Leaves the item out, so that `unwrap` works with any.
impl<T> Debug for Closed<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Closed").finish_non_exhaustive()
    }
}

impl<T> Display for Closed<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("the queue or channel is closed")
    }
}

impl<T> Error for Closed<T> {}
