//! The entries whose hashes lead to one variable.

use std::borrow::Borrow;
use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

/// How many of a bucket's entries have tags. Any more are found by comparing keys.
const TAGGED: usize = 16;
const ONE_IN_EACH_BYTE: u128 = u128::MAX / 0xff;

/// How a bucket holds a key and a value. An update copies the whole bucket.
pub(super) trait Entry: Clone + Send + Sync + 'static {
    type Key: Clone + Eq;
    type Value: Clone;

    fn new(key: Self::Key, value: Self::Value) -> Self;
    fn pair(&self) -> (&Self::Key, &Self::Value);
}

/// Whether entries are so plain and small that copying them costs less than following a pointer.
pub(super) const fn is_plain<K, V>() -> bool {
    !mem::needs_drop::<(K, V)>() && size_of::<(K, V)>() <= 32
}

impl<K, V> Entry for (K, V)
where
    K: Clone + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    type Key = K;
    type Value = V;

    #[inline]
    fn new(key: K, value: V) -> Self {
        (key, value)
    }

    #[inline]
    fn pair(&self) -> (&K, &V) {
        (&self.0, &self.1)
    }
}

impl<K, V> Entry for Arc<(K, V)>
where
    K: Clone + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    type Key = K;
    type Value = V;

    #[inline]
    fn new(key: K, value: V) -> Self {
        Self::new((key, value))
    }

    #[inline]
    fn pair(&self) -> (&K, &V) {
        (&self.0, &self.1)
    }
}

/// Holds up to `ROOM` entries in its variable's own allocation.
#[repr(C)]
pub(super) struct Bucket<E, const ROOM: usize> {
    /// A byte of each entry's hash, which is never zero; then zeros.
    tags: [u8; TAGGED],
    entries: SmallVec<[E; ROOM]>,
}

impl<E: Entry, const ROOM: usize> Bucket<E, ROOM> {
    #[inline]
    pub(super) fn entries(&self) -> &[E] {
        &self.entries
    }

    #[inline]
    pub(super) fn position<Q>(&self, tag: u8, key: &Q) -> Option<usize>
    where
        E::Key: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let entries = self.entries();
        let has_key = |at: &usize| {
            entries
                .get(*at)
                .is_some_and(|it| it.pair().0.borrow() == key)
        };
        // Compares all tags at once. A bit is set for each match, and now and then a neighbour.
        let differences = u128::from_le_bytes(self.tags) ^ (ONE_IN_EACH_BYTE * u128::from(tag));
        let mut matches =
            differences.wrapping_sub(ONE_IN_EACH_BYTE) & !differences & (ONE_IN_EACH_BYTE << 7);
        while matches != 0 {
            let at = matches.trailing_zeros() as usize / 8;
            if has_key(&at) {
                return Some(at);
            }
            matches &= matches - 1;
        }
        (TAGGED..entries.len()).find(has_key)
    }

    #[inline]
    pub(super) fn push(&mut self, tag: u8, entry: E) {
        if let Some(place) = self.tags.get_mut(self.entries.len()) {
            *place = tag;
        }
        self.entries.push(entry);
    }

    /// Keeps the key that is there, as std's maps do.
    #[inline]
    pub(super) fn set_value(&mut self, at: usize, value: E::Value) {
        self.entries[at] = E::new(self.entries[at].pair().0.clone(), value);
    }

    #[inline]
    pub(super) fn remove(&mut self, at: usize, tag_of: impl FnOnce(&E::Key) -> u8) {
        let last = self.entries.len() - 1;
        if let Some(&moved) = self.tags.get(last) {
            self.tags[at] = moved;
            self.tags[last] = 0;
        } else if at < TAGGED {
            self.tags[at] = tag_of(self.entries[last].pair().0);
        }
        self.entries.swap_remove(at);
    }
}

impl<E: Entry, const ROOM: usize> Clone for Bucket<E, ROOM> {
    #[inline]
    fn clone(&self) -> Self {
        let mut entries = SmallVec::with_capacity(self.entries.len());
        entries.extend(self.entries.iter().cloned());
        Self {
            tags: self.tags,
            entries,
        }
    }
}

impl<E: Entry, const ROOM: usize> Default for Bucket<E, ROOM> {
    fn default() -> Self {
        Self {
            tags: [0; TAGGED],
            entries: SmallVec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_stay_findable_as_an_overfull_bucket_empties() {
        // Neighbouring tags, some shared, provoke the false matches.
        let tag_of = |key: &u8| key % 7 + 1;
        let mut bucket = Bucket::<(u8, ()), 12>::default();
        (0..40).for_each(|key| bucket.push(tag_of(&key), (key, ())));
        for removed in 0..40 {
            bucket.remove(bucket.position(tag_of(&removed), &removed).unwrap(), tag_of);
            for key in 0..40 {
                let found = bucket
                    .position(tag_of(&key), &key)
                    .map(|at| bucket.entries()[at].0);
                assert_eq!(found, (key > removed).then_some(key));
            }
        }
    }
}
