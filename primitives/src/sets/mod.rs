//! Sets kept as sorted lists.
