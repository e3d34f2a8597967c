//! `after_commit`.

use std::cell::RefCell;
use std::rc::Rc;

use hytm::{TVar, abort, atomically, optionally, retry, try_atomically};

use crate::support::{Count, elsewhere, guarded, panic_message, set};

#[test]
fn only_the_committed_attempt_and_kept_branches_run_hooks() {
    let (var, runs, log) = (
        TVar::new(0),
        Count::default(),
        Rc::new(RefCell::new(Vec::new())),
    );
    let note = |label: &'static str| {
        let (log, var) = (Rc::clone(&log), var.clone());
        move || {
            log.borrow_mut()
                .push((label, atomically(|tx| var.read(tx))))
        }
    };
    guarded(|| {
        atomically(|tx| {
            var.modify(tx, |n| n + 1)?;
            tx.after_commit(note("first"));
            optionally(tx, |tx| {
                tx.after_commit(note("abandoned"));
                retry::<()>()
            })?;
            if runs.bump() == 0 {
                elsewhere(|| set(&var, 10));
            }
            optionally(tx, |tx| Ok(tx.after_commit(note("second"))))
        });
    });
    let aborted: Result<(), ()> = try_atomically(|tx| abort(tx.after_commit(note("aborted"))));
    panic_message(|| {
        atomically::<(), _>(|tx| {
            tx.after_commit(note("panicked"));
            panic!("closure");
        });
    });
    set(&var, 0);
    assert!(aborted.is_err());
    assert_eq!(*log.borrow(), [("first", 11), ("second", 11)]);
    assert_eq!(Rc::strong_count(&log), 1);
}

#[test]
fn a_panicking_hook_leaves_the_commit_and_the_other_hooks() {
    let var = TVar::new(0);
    let message = panic_message(|| {
        atomically(|tx| {
            let later = var.clone();
            tx.after_commit(|| panic!("hook"));
            tx.after_commit(move || atomically(|tx| later.modify(tx, |n| n + 1)));
            var.write(tx, 1)
        });
    });
    assert_eq!((message.as_str(), var.read_atomic()), ("hook", 2));
}
