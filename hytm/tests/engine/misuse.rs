//! Panics: each names its cause, commits nothing and leaves the thread working.

use std::time::Duration;

use hytm::{
    Budgets, Policy, TVar, atomically, atomically_timeout, flush, optionally, read_only, retry,
};

use crate::support::{Census, guarded, panic_message, set};

#[test]
fn each_misuse_is_named_and_commits_nothing() {
    let census = Census::default();
    let var = TVar::new(census.make(0));
    let misuses: [(&str, &dyn Fn() -> hytm::StmResult<()>); 6] = [
        ("has read no TVar", &retry),
        ("nested transaction", &|| Ok(atomically(|_| Ok(())))),
        ("nested transaction", &|| Ok(read_only(|_| Ok(())))),
        ("nested transaction", &|| {
            Ok(atomically_timeout(Duration::ZERO, |_| Ok(())).unwrap())
        }),
        ("`flush` was called inside a transaction", &|| Ok(flush())),
        ("the user's own", &|| panic!("the user's own")),
    ];
    guarded(|| {
        for (cause, misuse) in misuses {
            let message = panic_message(|| {
                atomically(|tx| {
                    var.write(tx, census.make(1))?;
                    optionally(tx, |tx| var.write(tx, census.make(2)))?;
                    misuse()
                })
            });
            assert!(message.contains(cause), "{message}");
            assert_eq!(*atomically(|tx| var.read(tx)).number, 0);
            assert_eq!(census.alive_after_flush(), 1);
        }
    });
}

#[test]
fn a_caught_nesting_panic_leaves_the_outer_transaction_whole() {
    let var = TVar::new(0);
    atomically(|tx| {
        var.write(tx, 1)?;
        for _ in 0..2 {
            assert!(panic_message(|| set(&var, 9)).contains("nested transaction"));
        }
        var.modify(tx, |n| n + 1)
    });
    assert_eq!(var.read_atomic(), 2);
}

#[test]
fn a_panicking_clone_spoils_nothing() {
    struct Brittle(u8);
    impl Clone for Brittle {
        fn clone(&self) -> Self {
            panic!("no clones");
        }
    }
    let var = TVar::new(Brittle(1));
    assert_eq!(
        panic_message(|| atomically(|tx| var.replace(tx, Brittle(2)))),
        "no clones"
    );
    assert_eq!(panic_message(|| var.read_atomic()), "no clones");
    assert_eq!(read_only(|tx| Ok(var.read_ref(tx)?.0)), 1);
    guarded(flush);
}

#[test]
fn impossible_budgets_are_refused() {
    assert_eq!(
        panic_message(|| Policy::hardware_first(0)),
        "`tries` must be from 1 to 1000, not 0"
    );
    let mut budgets = Budgets::default();
    budgets.other_tries = u32::MAX;
    assert!(panic_message(|| Policy::adaptive_with(budgets)).contains("other_tries"));
}
