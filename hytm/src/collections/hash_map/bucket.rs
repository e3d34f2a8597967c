//! The entries whose hashes lead to one variable.

use std::borrow::Borrow;
use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

/// Stored in the variable's own allocation unless it is unusually full. An update copies it.
pub(super) type Bucket<K, V> = SmallVec<[Entry<K, V>; 4]>;

/// A key and a value, with enough of the hash to place them in any table.
#[derive(Clone)]
pub(super) enum Entry<K, V> {
    /// Plain data, which costs less to copy than to reach through a pointer.
    Inline(u32, K, V),
    /// Data that owns something, and so may be dear to clone whenever a neighbour changes.
    Shared(u32, Arc<(K, V)>),
}

impl<K, V> Entry<K, V> {
    pub(super) fn new(hash: u32, key: K, value: V) -> Self {
        if mem::needs_drop::<(K, V)>() {
            Self::Shared(hash, Arc::new((key, value)))
        } else {
            Self::Inline(hash, key, value)
        }
    }

    pub(super) fn hash(&self) -> u32 {
        let (Self::Inline(hash, ..) | Self::Shared(hash, _)) = self;
        *hash
    }

    pub(super) fn pair(&self) -> (&K, &V) {
        match self {
            Self::Inline(_, key, value) => (key, value),
            Self::Shared(_, pair) => (&pair.0, &pair.1),
        }
    }
}

#[inline]
pub(super) fn position<K, V, Q>(bucket: &[Entry<K, V>], hash: u32, key: &Q) -> Option<usize>
where
    K: Borrow<Q>,
    Q: Eq + ?Sized,
{
    bucket
        .iter()
        .position(|entry| entry.hash() == hash && entry.pair().0.borrow() == key)
}
