use hytm_compat::hytm::collections::{THashMap, TQueue};
use hytm_compat::*;

#[test]
fn a_collection_commits_and_aborts_with_the_variables() {
    let (total, prices) = (TVar::new(0), THashMap::new());
    let add = |name: &'static str, price: u32| {
        atomically_with_err(|tx| {
            total.modify(tx, |total| total + price)?;
            match prices.insert(tx.as_hytm(), name, price)? {
                Some(old) => abort(old),
                None => Ok(()),
            }
        })
    };
    assert_eq!((add("tea", 3), add("tea", 5)), (Ok(()), Err(3)));
    let found = atomically(|tx| Ok((total.read(tx)?, prices.get(tx.as_hytm(), "tea")?)));
    assert_eq!(found, (3, Some(3)));
}

#[test]
fn a_branch_takes_back_both_kinds_of_write() {
    let (var, queue) = (TVar::new(0), TQueue::bounded(1));
    let overfill = |tx: &mut Transaction| {
        var.write(tx, 1)?;
        queue.extend(tx.as_hytm(), [1])?;
        queue.push(tx.as_hytm(), 2)
    };
    assert_eq!(atomically(|tx| optionally(tx, overfill)), None);
    let found = hytm::atomically(|tx| Ok((var.as_hytm().read(tx)?, queue.len(tx)?)));
    assert_eq!(found, (0, 0));
}

#[test]
fn an_old_function_aborts_a_new_transaction() {
    let native = hytm::TVar::new(0);
    let var = TVar::from(native.clone());
    let outcome = hytm::try_atomically(|tx| {
        native.write(tx, 5)?;
        Ok(Transaction::within(tx, |tx| abort::<(), _>(var.read(tx)?))?)
    });
    assert_eq!((outcome, native.read_atomic()), (Err(5), 0));
}
