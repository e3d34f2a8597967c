//! `write_atomic`, by a victim and its probe alone. The victim writes even numbers and the probe
//! odd ones, and none is written twice.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hytm::TVar;

use crate::activity::doing;

pub struct Board {
    in_place: TVar<u64>,
    boxed: TVar<Box<u64>>,
    next_even: AtomicU64,
}

impl Board {
    pub fn new() -> Self {
        Self {
            in_place: TVar::new(0),
            boxed: TVar::new(Box::new(0)),
            next_even: AtomicU64::new(2),
        }
    }

    fn write_and_read(&self, number: u64) -> [u64; 2] {
        doing(&"write_atomic");
        self.in_place.write_atomic(number);
        self.boxed.write_atomic(Box::new(number));
        [self.in_place.read_atomic(), *self.boxed.read_atomic()]
    }

    pub fn write_as_victim(&self) {
        let number = self.next_even.fetch_add(2, Relaxed);
        for found in self.write_and_read(number) {
            let is_later_probe = found % 2 == 1 && found > number;
            assert!(found == number || is_later_probe, "a write was lost");
        }
    }

    /// The victim is frozen, so nothing else can write.
    pub fn write_as_probe(&self) {
        let number = self.next_even.fetch_add(2, Relaxed) + 1;
        assert_eq!(self.write_and_read(number), [number; 2], "a write was lost");
    }
}
