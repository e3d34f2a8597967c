use std::fmt;
use std::sync::Arc;

use crossbeam_epoch::{self as epoch, Atomic, Guard, Owned, Shared};

use super::bank::{Bank, Change, check};
use crate::sync::AtomicU32;
use crate::sync::Ordering::{Relaxed, SeqCst};

const UNDECIDED: u32 = 0;
const SUCCEEDED: u32 = 1;
const FAILED: u32 = 2;

/// A [`Bank`] that builds the k-word compare-and-swap from single-word ones.
///
/// Each word points at the last operation that claimed it. An operation claims its words in index
/// order, then changes them all at once by setting its own status. Whoever needs a word that an
/// undecided operation has claimed finishes that operation first.
///
/// - **Progress:** lock-free, the allocator aside. `load` never helps or tries again.
/// - **Needs:** compare-and-swap, k + 1 times without contention, and k + 2 allocations.
pub struct DescriptorBank {
    /// Never null. Every claim is a fresh allocation, freed by epochs, so there is no A-B-A.
    words: Box<[Atomic<Claim>]>,
}

struct Operation {
    status: AtomicU32,
    /// In index order, so that helping cannot go round in a circle.
    changes: Box<[Change]>,
}

impl Operation {
    fn new(status: u32, changes: Box<[Change]>) -> Arc<Self> {
        let status = AtomicU32::new(status);
        Arc::new(Self { status, changes })
    }
}

struct Claim {
    operation: Arc<Operation>,
    before: u64,
    after: u64,
}

impl Claim {
    fn value(&self, status: u32) -> u64 {
        if status == SUCCEEDED {
            self.after
        } else {
            self.before
        }
    }
}

impl DescriptorBank {
    fn claim_on<'g>(&self, index: usize, pin: &'g Guard) -> (Shared<'g, Claim>, &'g Claim) {
        let pointer = self.words[index].load(SeqCst, pin);
        // SAFETY: it is not null, and a replaced claim outlives the pins that could have seen it.
        (pointer, unsafe { pointer.deref() })
    }

    /// Carries `operation`, whoever began it, to its decision. Returns whether it succeeded.
    fn finish(&self, operation: &Arc<Operation>, pin: &Guard) -> bool {
        let mut changes = operation.changes.iter();
        let claimed = changes.all(|change| self.claim(operation, change, pin));
        let verdict = if claimed { SUCCEEDED } else { FAILED };
        match operation
            .status
            .compare_exchange(UNDECIDED, verdict, SeqCst, SeqCst)
        {
            Ok(_) => claimed,
            Err(earlier) => earlier == SUCCEEDED,
        }
    }

    /// Returns false if the word holds the wrong value, or the operation is already decided.
    fn claim(&self, operation: &Arc<Operation>, change: &Change, pin: &Guard) -> bool {
        loop {
            let (pointer, current) = self.claim_on(change.index, pin);
            if Arc::ptr_eq(&current.operation, operation) {
                return true;
            }
            let status = current.operation.status.load(SeqCst);
            if status == UNDECIDED {
                self.finish(&current.operation, pin);
                continue;
            }
            // The status is read after the word. If the operation succeeds from here on it must
            // replace `pointer`, so a late helper cannot apply it a second time.
            if current.value(status) != change.expected
                || operation.status.load(SeqCst) != UNDECIDED
            {
                return false;
            }
            let claim = Owned::new(Claim {
                operation: Arc::clone(operation),
                before: change.expected,
                after: change.new,
            });
            let word = &self.words[change.index];
            if word
                .compare_exchange(pointer, claim, SeqCst, SeqCst, pin)
                .is_ok()
            {
                // SAFETY: this thread unlinked it, and nothing links it again.
                unsafe { pin.defer_destroy(pointer) };
                return true;
            }
        }
    }

    /// Atomically replaces the values of two words by `change` of them.
    fn update_two(&self, first: usize, second: usize, change: impl Fn(u64, u64) -> (u64, u64)) {
        loop {
            let old = (self.load(first), self.load(second));
            let new = change(old.0, old.1);
            let changes = [
                Change::new(first, old.0, new.0),
                Change::new(second, old.1, new.1),
            ];
            if first == second || self.compare_and_swap(&changes) {
                return;
            }
        }
    }
}

impl Bank for DescriptorBank {
    fn new(values: &[u64]) -> Self {
        let creation = Operation::new(SUCCEEDED, Box::default());
        let word = |&value| {
            Atomic::new(Claim {
                operation: Arc::clone(&creation),
                before: value,
                after: value,
            })
        };
        Self {
            words: values.iter().map(word).collect(),
        }
    }

    fn load(&self, index: usize) -> u64 {
        let pin = epoch::pin();
        let (_, claim) = self.claim_on(index, &pin);
        claim.value(claim.operation.status.load(SeqCst))
    }

    fn store(&self, index: usize, value: u64) {
        while !self.compare_and_swap(&[Change::new(index, self.load(index), value)]) {}
    }

    fn compare_and_swap(&self, changes: &[Change]) -> bool {
        let mut changes = Box::<[Change]>::from(changes);
        changes.sort_unstable_by_key(|change| change.index);
        check(&changes, self.words.len());
        self.finish(&Operation::new(UNDECIDED, changes), &epoch::pin())
    }

    fn copy(&self, from: usize, to: usize) {
        self.update_two(from, to, |source, _| (source, source));
    }

    fn swap(&self, first: usize, second: usize) {
        self.update_two(first, second, |a, b| (b, a));
    }
}

impl Drop for DescriptorBank {
    fn drop(&mut self) {
        for word in &self.words {
            // SAFETY: no operation is running, and each word owns its claim.
            drop(unsafe { word.load(Relaxed, epoch::unprotected()).into_owned() });
        }
    }
}

impl fmt::Debug for DescriptorBank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = (0..self.words.len()).map(|index| self.load(index));
        f.debug_list().entries(values).finish()
    }
}
