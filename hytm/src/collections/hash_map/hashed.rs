//! What the map takes from a key's hash.

use std::hash::{BuildHasher, Hash};

#[derive(Clone, Copy)]
pub(super) struct Hashed {
    /// Chooses the bucket.
    pub(super) bits: u32,
    /// Tells apart most keys in a bucket.
    pub(super) tag: u8,
    /// Measuring the load reads other threads' counters, so only one key in 16 does it.
    pub(super) checks_load: bool,
}

impl Hashed {
    #[inline]
    pub(super) fn new(hasher: &impl BuildHasher, key: impl Hash) -> Self {
        // The table uses the low bits, which a weak hasher may leave constant.
        let product = u128::from(hasher.hash_one(key)) * 0x9e37_79b9_7f4a_7c15;
        let mixed = (product >> 64) as u64 ^ product as u64;
        Self {
            bits: (mixed ^ (mixed >> 32)) as u32,
            tag: (mixed >> 52) as u8,
            checks_load: mixed >> 60 == 0,
        }
    }
}
