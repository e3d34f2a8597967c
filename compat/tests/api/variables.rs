use std::thread;

use hytm_compat::*;
use hytm_testkit::deadline;

use crate::panic_message;

#[test]
fn steps_see_each_other() {
    let var = TVar::new(String::from("a"));
    let seen = atomically(|tx| {
        tx.modify(&var, |text| text + "b")?;
        var.modify(tx, |text| text + "c")?;
        let first = var.exchange(tx, "d".into())?;
        let second = var.replace(tx, "e".into())?;
        let third = tx.exchange(&var, "f".into())?;
        let undone = optionally(tx, |tx| tx.write(&var, "g".into()).and(retry::<()>()))?;
        Ok(([first, second, third, tx.read(&var)?], undone))
    });
    assert_eq!(seen, (["abc", "d", "e", "f"].map(String::from), None));
    assert_eq!(format!("{var:?}"), r#"TVar { value: "f" }"#);
    assert!(TVar::ref_eq(&var, &var.clone()));
    assert!(!TVar::ref_eq(&var, &TVar::new("f".into())));
}

#[test]
fn atomic_steps_inside_a_transaction_are_no_part_of_it() {
    let (inside, outside) = (TVar::new(vec![1]), TVar::new(vec![1]));
    let body = |tx: &mut Transaction| {
        inside.write(tx, vec![2])?;
        outside.write_atomic(vec![3]);
        let committed = inside.read_ref_atomic().downcast::<Vec<i32>>().unwrap();
        abort::<(), _>((committed[0], outside.read(tx)?[0]))
    };
    assert_eq!(deadline(60, || atomically_with_err(body)), Err((1, 3)));
    assert_eq!((inside.read_atomic()[0], outside.read_atomic()[0]), (1, 3));
}

#[test]
fn concurrent_updates_are_all_kept() {
    let vars = [0, 0].map(TVar::new);
    let raise = |tx: &mut Transaction| {
        assert_eq!(vars[0].read(tx)?, vars[1].read(tx)?);
        vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1))
    };
    deadline(120, || {
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..2000).for_each(|_| atomically(raise)));
            }
        });
    });
    assert_eq!(vars.map(|var| var.read_atomic()), [8000, 8000]);
}

#[test]
fn nesting_panics_and_writes_nothing() {
    let var = TVar::new(0);
    let nested = |tx: &mut Transaction| var.write(tx, 1).map(|()| atomically(|_| Ok(())));
    assert!(panic_message(|| atomically(nested)).contains("nested transaction"));
    assert_eq!(atomically(|tx| var.read(tx)), 0);
}

/// None of this would compile if `Transaction` had a lifetime, or `TVar` asked more of `T`.
#[test]
fn the_types_can_be_named_as_before() {
    struct Context<'a>(&'a mut Transaction);
    trait Double {
        fn double(&mut self, var: &TVar<u8>) -> StmClosureResult<()>;
    }
    impl Double for Transaction {
        fn double(&mut self, var: &TVar<u8>) -> StmResult<()> {
            self.modify(var, |n| n * 2)
        }
    }
    fn context(tx: &mut Transaction) -> Context<'_> {
        Context(tx)
    }
    fn sendable<T: Send>(var: TVar<T>) -> impl Send {
        var
    }
    fn shareable<T: Sync>(var: TVar<T>) -> impl Sync {
        var
    }
    let var = TVar::new(2);
    atomically(|tx| context(tx).0.double(&var));
    assert_eq!(var.read_atomic(), 4);
    drop((sendable(var.clone()), shareable(var)));
}
