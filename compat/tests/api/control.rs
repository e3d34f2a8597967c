use std::cell::Cell;

use hytm_compat::TransactionControl::{Abort, Retry};
use hytm_compat::*;
use hytm_testkit::deadline;

use crate::{Disturbed, count};

#[test]
fn giving_up_writes_nothing() {
    for error in [StmError::Retry, StmError::Failure] {
        let (var, mut heard) = (TVar::new(0), Vec::new());
        let control = |why| {
            heard.push(why);
            Abort
        };
        let body = |tx: &mut Transaction| var.write(tx, 1).and(Err::<(), _>(error));
        let outcome = deadline(60, || Transaction::with_control(control, body));
        assert_eq!((outcome, var.read_atomic(), heard), (None, 0, vec![error]));
    }
}

#[test]
fn control_is_asked_once_for_each_failure() {
    let (runs, asked) = (Cell::new(0), Cell::new(0));
    let outcome = deadline(60, || {
        Transaction::with_control(
            |_| if count(&asked) < 3 { Retry } else { Abort },
            |_| Err::<(), _>(StmError::Failure).inspect_err(|_| _ = count(&runs)),
        )
    });
    assert_eq!((outcome, runs.get(), asked.get()), (None, 3, 3));
}

#[test]
fn control_hears_of_a_conflict_only_with_early_detection() {
    let (pair, mut heard) = (Disturbed::new(), Vec::new());
    let control = |why| {
        heard.push(why);
        Abort
    };
    let outcome = deadline(60, || {
        Transaction::with_control(control, |tx| pair.read(tx))
    });
    let found = (outcome, heard, pair.runs.get());
    if cfg!(feature = "early-conflict-detection") {
        assert_eq!(found, (None, vec![StmError::Failure], 1));
    } else {
        assert_eq!(found, (Some((1, 1)), vec![], 2));
    }
}

#[test]
fn each_ending_has_its_result() {
    let var = TVar::new(0);
    let run = |ending: TransactionClosureResult<u8, char>| {
        let result = Transaction::with_control_and_err(
            |_| Abort,
            |tx| {
                var.modify(tx, |n| n + 1)?;
                ending
            },
        );
        (result, var.read_atomic())
    };
    deadline(60, || {
        let retried = Err(StmError::Retry.into());
        assert_eq!(run(abort('x')), (TransactionResult::Cancelled('x'), 0));
        assert_eq!(run(retried), (TransactionResult::Abandoned, 0));
        assert_eq!(run(Ok(7)), (TransactionResult::Validated(7), 1));
    });
}

#[test]
fn an_abort_that_hides_a_conflict_does_not_stand() {
    let pair = Disturbed::new();
    let body = |tx: &mut Transaction| pair.read(tx).or_else(|_| abort("hidden"));
    assert_eq!(deadline(60, || Transaction::with_err(body)), Ok((1, 1)));
}

/// A caller may name the type parameters, so their order is part of the API.
#[test]
fn type_parameters_keep_their_order() {
    assert_eq!(atomically::<u8, _>(|_| Ok(1)), 1);
    assert_eq!(atomically_with_err::<u8, char, _>(|_| abort('a')), Err('a'));
    assert_eq!(Transaction::with::<u8, _>(|_| Ok(1)), 1);
    assert_eq!(Transaction::with_err::<u8, _, char>(|_| Ok(1)), Ok(1));
    assert_eq!(
        Transaction::with_control::<u8, _, _>(|_| Abort, |_| Ok(1)),
        Some(1)
    );
    assert!(
        Transaction::with_control_and_err::<u8, _, _, char>(|_| Abort, |_| Ok(1)).is_validated()
    );
}
