use hytm_compat::TransactionResult::{Abandoned, Cancelled, Validated};
use hytm_compat::*;

use crate::panic_message;

const ALL: [TransactionResult<u8, char>; 3] = [Validated(7), Cancelled('x'), Abandoned];

#[test]
fn each_question_picks_its_ending() {
    assert_eq!(ALL.map(|r| r.is_validated()), [true, false, false]);
    assert_eq!(ALL.map(|r| r.is_cancelled()), [false, true, false]);
    assert_eq!(ALL.map(|r| r.failed()), [false, false, true]);
    assert_eq!(ALL.map(|r| r.validated()), [Some(7), None, None]);
    assert_eq!(ALL.map(|r| r.cancelled()), [None, Some('x'), None]);
    assert_eq!(ALL.map(|r| r.unwrap_or_default()), [7, 0, 0]);
    for answer in [false, true] {
        let validated = ALL.map(|r| r.is_validated_and(|_| answer));
        let cancelled = ALL.map(|r| r.is_cancelled_and(|_| answer));
        assert_eq!(validated, [answer, false, false]);
        assert_eq!(cancelled, [false, answer, false]);
    }
}

#[test]
fn unwrapping_the_wrong_ending_says_what_was_there() {
    let [validated, cancelled, abandoned] = ALL;
    assert_eq!((validated.unwrap(), cancelled.unwrap_err()), (7, 'x'));
    assert_eq!(panic_message(|| cancelled.expect("no")), "no: 'x'");
    assert_eq!(panic_message(|| validated.expect_err("no")), "no: 7");
    assert_eq!(panic_message(|| abandoned.expect("no")), "no");
    assert_eq!(panic_message(|| abandoned.expect_err("no")), "no");
}

#[test]
fn coercion_changes_only_an_abort() {
    fn widen(step: TransactionClosureResult<u8, u8>) -> TransactionClosureResult<u8, u64> {
        Ok(try_or_coerce!(step, u64) + 1)
    }
    assert_eq!(widen(unwrap_or_abort(Some(1), 9)), Ok(2));
    assert_eq!(widen(unwrap_or_abort(None, 9)), abort(9));
    for error in [StmError::Retry, StmError::Failure] {
        assert_eq!(widen(Err(error.into())), Err(error.into()));
    }
}

#[test]
fn errors_match_without_a_wildcard() {
    let name = |error: TransactionError<()>| match error {
        TransactionError::Stm(StmError::Failure) => "failure",
        TransactionError::Stm(StmError::Retry) => "retry",
        TransactionError::Abort(()) => "abort",
    };
    assert_eq!(name(StmError::Retry.into()), "retry");
}
