//! `or`, `optionally` and `abort`.

use hytm::{StmResult, TVar, Transaction, abort, atomically, optionally, retry, try_atomically};

#[test]
fn a_retried_branch_is_undone_at_any_depth() {
    fn nest(
        tx: &mut Transaction,
        number: &TVar<u32>,
        text: &TVar<String>,
        depth: u32,
    ) -> StmResult<()> {
        number.write(tx, depth)?;
        text.write(tx, depth.to_string())?;
        if depth < 20 {
            let undone = optionally(tx, |tx| {
                nest(tx, number, text, depth + 1)?;
                retry::<()>()
            })?;
            assert_eq!(undone, None);
        }
        assert_eq!(
            (number.read(tx)?, text.read(tx)?),
            (depth, depth.to_string())
        );
        Ok(())
    }
    let (number, text) = (TVar::new(0), TVar::new(String::new()));
    atomically(|tx| nest(tx, &number, &text, 1));
    assert_eq!(
        (number.read_atomic(), text.read_atomic().as_str()),
        (1, "1")
    );
}

#[test]
fn a_kept_inner_branch_goes_with_its_retried_outer_one() {
    let (old, fresh) = (TVar::new(0), TVar::new(0));
    atomically(|tx| {
        old.write(tx, 1)?;
        optionally(tx, |tx| {
            optionally(tx, |tx| old.write(tx, 2).and(fresh.write(tx, 2)))?;
            retry::<()>()
        })
    });
    assert_eq!((old.read_atomic(), fresh.read_atomic()), (1, 0));
}

#[test]
fn an_abort_skips_the_second_branch_and_writes_nothing() {
    let var = TVar::new(0);
    let outcome: Result<(), _> = try_atomically(|tx| {
        var.write(tx, 1)?;
        tx.try_or(|_| abort("refused"), |_| unreachable!())
    });
    assert_eq!((outcome, var.read_atomic()), (Err("refused"), 0));
}

#[test]
fn a_borrow_outlives_overwrites_and_rollbacks() {
    let (text, number) = (TVar::new(String::from("committed")), TVar::new(1_u8));
    atomically(|tx| {
        let (committed, one) = (text.read_ref(tx)?, number.read_ref(tx)?);
        text.write(tx, "pending".into())?;
        let pending = text.read_ref(tx)?;
        let mut undone = None;
        optionally(tx, |tx| {
            text.write(tx, "undone".into())?;
            undone = Some(text.read_ref(tx)?);
            retry::<()>()
        })?;
        text.write(tx, "last".into())?;
        for next in 2..200 {
            number.write(tx, next)?;
            assert_eq!(*number.read_ref(tx)?, next);
        }
        assert_eq!(
            [committed, pending, undone.unwrap()],
            ["committed", "pending", "undone"]
        );
        assert_eq!(*one, 1);
        Ok(())
    });
    assert_eq!(text.read_atomic(), "last");
}
