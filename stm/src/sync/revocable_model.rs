//! Revocable stores under loom. `revocable_linux.rs` documents the methods.
//!
//! Each word is checked and stored in one step, so a store can be left half made.

use std::sync::atomic::Ordering::SeqCst;

use super::Revocation;
use crate::sync::Pair;
use crate::sync::atomic_model::is_coarse;
use crate::sync::setting::is_off;

#[derive(Clone, Copy)]
pub(crate) struct PlainStores(());

impl PlainStores {
    pub(crate) fn for_this_thread() -> Option<Self> {
        static IS_OFF: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
        (!IS_OFF.get_or_init(|| is_off("HYTM_MEMBARRIER"))).then_some(Self(()))
    }

    pub(crate) fn store(
        self,
        revocation: &Revocation,
        number: u64,
        pair: &Pair,
        orec: u64,
        value: Option<u64>,
    ) -> bool {
        let is_allowed = || revocation.requested.load(SeqCst) < number;
        if is_coarse() {
            let store_both = |words: &mut (u64, u64)| *words = (orec, value.unwrap_or(words.1));
            return pair.change(|words| is_allowed().then(|| store_both(words)).is_some());
        }
        value.is_none_or(|value| {
            pair.change(|words| is_allowed().then(|| words.1 = value).is_some())
        }) && pair.change(|words| is_allowed().then(|| words.0 = orec).is_some())
    }

    pub(crate) fn finish(self) {}
}

/// No store is ever on its way.
pub(super) fn barrier() {}
