use std::process::Command;
use std::{env, mem};

use hytm_compat::*;
use hytm_testkit::deadline;

use crate::panic_message;

fn take_steps(tx: &mut Transaction, var: &TVar<u32>) -> StmResult<(u32, u32)> {
    var.write(tx, 2)?;
    tx.or(
        |tx| optionally(tx, |tx| var.write(tx, 100)).and(retry()),
        |tx| optionally(tx, |tx| var.modify(tx, |n| n * 3)),
    )?;
    Ok((var.exchange(tx, 7)?, var.read(tx)?))
}

#[test]
fn it_sees_its_own_writes_and_nobody_else_does() {
    deadline(60, || {
        let (var, mut tx) = (TVar::new(1), Transaction::default());
        assert_eq!(take_steps(&mut tx, &var), Ok((6, 7)));
        assert_eq!(atomically(|tx| var.read(tx)), 1);
        drop(tx);
        assert_eq!(var.read_atomic(), 1);
    });
}

#[test]
fn a_panic_in_a_step_reaches_the_caller() {
    struct Unique;
    impl Clone for Unique {
        fn clone(&self) -> Self {
            panic!("there is only one")
        }
    }
    let read = || Transaction::default().read(&TVar::new(Unique));
    assert_eq!(deadline(60, || panic_message(read)), "there is only one");
    let lend = || _ = Transaction::default().as_hytm();
    assert!(panic_message(lend).contains("as_hytm"));
}

#[test]
#[cfg(feature = "bench")]
fn it_commits_unless_what_it_read_has_changed() {
    deadline(60, || {
        let (var, mut tx) = (TVar::new(1), init_transaction());
        assert!(commit_transaction(&mut tx));

        var.modify(&mut tx, |n| n + 1).unwrap();
        var.write_atomic(50);
        assert!(!commit_transaction(&mut tx));
        assert_eq!(var.read_atomic(), 50);

        take_steps(&mut tx, &var).unwrap();
        assert!(commit_transaction(&mut tx));
        assert_eq!(var.read_atomic(), 7);

        let early = || atomically(|tx| Ok(commit_transaction(tx)));
        assert!(panic_message(early).contains("init_transaction"));
    });
}

#[test]
#[ignore = "run by `keeping_a_running_transaction_ends_the_process`"]
fn child_keeps_its_transaction() {
    drop(atomically(|tx| Ok(mem::take(tx))));
}

#[test]
fn keeping_a_running_transaction_ends_the_process() {
    let exe = env::current_exe().unwrap().into_os_string();
    let mut words = env::var_os("HYTM_TEST_RUNNER").into_iter().chain([exe]);
    let mut child = Command::new(words.next().unwrap());
    child.args(words);
    child.args(["child_keeps_its_transaction", "--ignored"]);
    let output = deadline(60, || child.output().unwrap());
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success());
    assert!(message.contains("moved its `Transaction`"), "{message}");
}
