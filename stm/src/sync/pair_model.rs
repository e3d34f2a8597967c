//! Two words that can change together, under loom. `pair_x86.rs` documents the methods.
//!
//! Loom has no 128-bit atomic. One modelled word takes each step and carries its ordering, while
//! the two halves sit beside it; loom switches threads only at the start of a step.

use std::cell::RefCell;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;

use super::atomic_model::{AtomicU64, is_coarse};

pub(crate) struct Pair {
    step: AtomicU64,
    words: Mutex<(u64, u64)>,
}

impl Pair {
    pub(crate) fn assert_supported() {}

    pub(crate) fn new(orec: u64, value: u64) -> Self {
        Self {
            step: AtomicU64::always_modelled(0),
            words: Mutex::new((orec, value)),
        }
    }

    fn look(&self) -> (u64, u64) {
        self.step.load(SeqCst);
        *self.words.lock().unwrap()
    }

    pub(super) fn change<R>(&self, edit: impl FnOnce(&mut (u64, u64)) -> R) -> R {
        self.step.swap(0, SeqCst);
        edit(&mut self.words.lock().unwrap())
    }

    pub(crate) fn orec(&self) -> u64 {
        self.look().0
    }

    pub(crate) fn value(&self) -> u64 {
        self.look().1
    }

    pub(crate) fn load(&self) -> (u64, u64) {
        match is_coarse() {
            true => self.look(),
            false => (self.orec(), self.value()),
        }
    }

    pub(crate) fn orec_after_load(&self, loaded: u64) -> u64 {
        if is_coarse() { loaded } else { self.orec() }
    }

    pub(crate) fn swap_orec(&self, expected: u64, new: u64) -> Result<u64, u64> {
        self.change(|(orec, _)| {
            if *orec == expected {
                Ok(std::mem::replace(orec, new))
            } else {
                Err(*orec)
            }
        })
    }

    pub(crate) fn swap_both(&self, expected: (u64, u64), new: (u64, u64)) -> bool {
        self.change(|words| {
            let matches = *words == expected;
            if matches {
                *words = new;
            }
            matches
        })
    }

    pub(crate) fn reset_orec(&self, orec: u64) {
        self.change(|words| words.0 = orec);
    }

    pub(crate) fn store_isolated(&self, orec: u64, value: u64) {
        let before = self.change(|words| std::mem::replace(words, (orec, value)));
        JOURNAL.with_borrow_mut(|journal| journal.push((self, before)));
    }

    pub(crate) fn expect_write(&self) {}
}

pub(crate) fn prefetch_line<const WRITE: bool>(_address: *const u8) {}

std::thread_local! {
    /// What the open section has overwritten. Loom runs all its threads on one real thread.
    static JOURNAL: RefCell<Vec<(*const Pair, (u64, u64))>> = const { RefCell::new(Vec::new()) };
}

/// Ends a modelled section, and unless it `commits`, undoes its stores as a processor would.
pub fn end_modelled_section(commits: bool) {
    for (pair, before) in JOURNAL.take().into_iter().rev().filter(|_| !commits) {
        // SAFETY: the attempt that made the store is still pinned.
        unsafe { &*pair }.change(|words| *words = before);
    }
}
