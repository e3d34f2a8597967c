//! A commit so large that a task which meets it waits for a while before it helps.

use hytm::{TVar, atomically, atomically_async};

use crate::activity::doing;
use crate::executor::block_on;

const SIZE: usize = 8200;

/// They are all equal.
pub struct Crowd(Vec<TVar<u32>>);

impl Crowd {
    pub fn new() -> Self {
        Self((0..SIZE).map(|_| TVar::new(0)).collect())
    }

    pub fn advance(&self) {
        doing(&"advance");
        atomically(|tx| (self.0.iter()).try_for_each(|var| var.modify(tx, |n| n.wrapping_add(1))));
    }

    pub fn check_from_a_task(&self) {
        doing(&"check_from_a_task");
        block_on(atomically_async(|tx| {
            let (first, last) = (self.0[0].read(tx)?, self.0[SIZE - 1].read(tx)?);
            assert_eq!(first, last, "half of a commit was seen");
            Ok(())
        }));
    }

    pub fn check_at_rest(&self) {
        let first = self.0[0].read_atomic();
        let is_level = self.0.iter().all(|var| var.read_atomic() == first);
        assert!(is_level, "part of a commit was lost");
    }
}
