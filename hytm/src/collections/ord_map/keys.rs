//! The keys of a leaf, by slot, in two layouts that are both cheap to copy with one key changed.

use std::array;
use std::sync::Arc;

/// The most entries in a leaf. An insertion or removal conflicts with all of their users.
pub(super) const SLOTS: usize = 16;

const CHUNK: usize = 4;

pub(super) trait Keys: Clone + Send + Sync + 'static {
    type Key: Clone + Send + Sync + 'static;

    /// Fills the first slots. There is at least one key.
    fn new(keys: Vec<Self::Key>) -> Self;

    fn get(&self, slot: usize) -> &Self::Key;

    fn set(&mut self, slot: usize, key: Self::Key);

    /// Lets go of whatever the key owns.
    fn vacate(&mut self, slot: usize);
}

/// For keys with no destructor. Vacant slots hold stale keys, so a copy is a few moves.
#[derive(Clone)]
pub(super) struct InPlace<K>([K; SLOTS]);

impl<K: Clone + Send + Sync + 'static> Keys for InPlace<K> {
    type Key = K;

    fn new(keys: Vec<K>) -> Self {
        Self(array::from_fn(|slot| {
            keys[slot.min(keys.len() - 1)].clone()
        }))
    }

    #[inline]
    fn get(&self, slot: usize) -> &K {
        &self.0[slot % SLOTS]
    }

    #[inline]
    fn set(&mut self, slot: usize, key: K) {
        self.0[slot % SLOTS] = key;
    }

    #[inline]
    fn vacate(&mut self, _: usize) {}
}

/// For keys that own something, and so are dear to clone. Copies share all but the changed chunk.
#[derive(Clone)]
pub(super) struct Chunked<K>([Option<Arc<[Option<K>; CHUNK]>>; SLOTS / CHUNK]);

impl<K: Clone> Chunked<K> {
    fn replace(&mut self, slot: usize, mut key: Option<K>) {
        let chunk = &mut self.0[slot / CHUNK];
        let keys: [_; CHUNK] = array::from_fn(|at| match at == slot % CHUNK {
            true => key.take(),
            false => chunk.as_ref()?[at].clone(),
        });
        *chunk = keys.iter().any(Option::is_some).then(|| Arc::new(keys));
    }
}

impl<K: Clone + Send + Sync + 'static> Keys for Chunked<K> {
    type Key = K;

    fn new(keys: Vec<K>) -> Self {
        let mut keys = keys.into_iter();
        Self(array::from_fn(|_| {
            (keys.len() > 0).then(|| Arc::new(array::from_fn(|_| keys.next())))
        }))
    }

    #[inline]
    fn get(&self, slot: usize) -> &K {
        let chunk = self.0[slot % SLOTS / CHUNK].as_ref();
        let key = chunk.and_then(|chunk| chunk[slot % CHUNK].as_ref());
        key.expect("the slot is in use")
    }

    fn set(&mut self, slot: usize, key: K) {
        self.replace(slot, Some(key));
    }

    fn vacate(&mut self, slot: usize) {
        self.replace(slot, None);
    }
}
