//! Recognising the values of a set, which need no storing.

use std::any::Any;

/// The only value of `V`, if that is `()`. This folds to a constant.
#[inline]
pub(super) fn unit<V: 'static>() -> Option<&'static V> {
    (&() as &dyn Any).downcast_ref()
}
