use super::*;
use crate::dispatch::{self, Dispatch};
use crate::run::Local;
use crate::{TVar, Transaction, atomically};

struct HelpedOnceDecided<'a>(&'a TVar<u8>);

// SAFETY: it opens no section.
unsafe impl Dispatch for HelpedOnceDecided<'_> {
    fn reached(&mut self, step: Step) {
        if step == Step::Decided {
            std::thread::scope(|scope| drop(scope.spawn(|| self.0.read_atomic())));
        }
    }
}

/// Going wrong without this takes two late helpers, which is beyond the model checks.
#[test]
fn the_commit_after_a_helped_one_has_another_stamp() {
    let (a, b) = (TVar::new(0), TVar::new(0));
    let write = |tx: &mut Transaction<'_>| a.write(tx, 1).and(b.write(tx, 1));
    for _ in 0..20 {
        hytm_testkit::deadline(60, || dispatch::atomically(HelpedOnceDecided(&a), write));
        let helped = a.cell().pair.orec();
        atomically(write);
        assert_ne!(a.cell().pair.orec(), helped);
    }
}

#[test]
fn a_thread_leaves_its_slot_before_the_tokens_wrap() {
    let (a, b) = (TVar::new(0), TVar::new(0));
    let worn = Local::enter().committer.shared();
    worn.descriptor.skip_to_last_tokens();
    for _ in 0..4 {
        atomically(|tx| {
            a.modify(tx, |n| n + 1)?;
            b.modify(tx, |n| n + 1)
        });
    }
    assert!(!std::ptr::eq(worn, Local::enter().committer.shared()));
    let next = std::thread::spawn(|| Local::enter().committer.shared());
    assert!(!std::ptr::eq(worn, next.join().unwrap()));
    assert_eq!((a.read_atomic(), b.read_atomic()), (4, 4));
}
