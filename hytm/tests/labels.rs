//! Labels without the `profile` feature.

#![cfg(not(any(feature = "profile", hytm_loom)))]

use std::fmt;

use hytm::collections::{THashMap, TQueue};
use hytm::{TVar, read_only};

struct Unprintable;

impl fmt::Display for Unprintable {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        panic!("a label was formatted")
    }
}

#[test]
fn a_label_is_not_even_formatted() {
    let var = TVar::new(1).labelled(Unprintable);
    let map = THashMap::from([(1, 2)]).labelled(Unprintable);
    let queue = TQueue::from([3]).labelled(Unprintable);
    let seen = read_only(|tx| Ok((var.read(tx)?, map.get(tx, &1)?, queue.peek(tx)?)));
    assert_eq!(seen, (1, Some(2), 3));
}
