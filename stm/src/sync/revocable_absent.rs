//! No revocable stores. `revocable_linux.rs` documents the methods.

use super::Revocation;
use crate::sync::Pair;

#[derive(Clone, Copy)]
pub(crate) enum PlainStores {}

impl PlainStores {
    pub(crate) fn for_this_thread() -> Option<Self> {
        None
    }

    pub(crate) fn store(self, _: &Revocation, _: u64, _: &Pair, _: u64, _: Option<u64>) -> bool {
        match self {}
    }

    pub(crate) fn finish(self) {
        match self {}
    }
}

pub(super) fn barrier() {}
