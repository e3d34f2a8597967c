//! Well-known ways to get a two-thread lock wrong. They break the promise of `RawLock` on purpose,
//! and are only ever given values that a race cannot harm.

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Acquire, Release};

use hytm_primitives::__form::Word;
use hytm_primitives::Form;
use hytm_primitives::locks::RawLock;

pub trait Mistake {
    fn enter<F: Form>(words: &[F::Word; 2], me: usize);

    fn leave<F: Form>(words: &[F::Word; 2], me: usize) {
        words[me].store(0, Release);
    }
}

pub struct Wrong<M, F: Form>([F::Word; 2], PhantomData<M>);

// SAFETY: see the top of the file.
unsafe impl<M: Mistake, F: Form> RawLock for Wrong<M, F> {
    const MAX_PARTICIPANTS: usize = 2;

    fn new(_: usize) -> Self {
        Self([0, 0].map(Word::new), PhantomData)
    }

    unsafe fn acquire(&self, me: usize) {
        M::enter::<F>(&self.0, me);
    }

    unsafe fn release(&self, me: usize) {
        M::leave::<F>(&self.0, me);
    }
}

fn raise<F: Form>(flag: &F::Word) {
    flag.store(1, Release);
    F::fence();
}

fn wait_until_down<F: Form>(flag: &F::Word) {
    F::wait_until([flag], |[flag]| flag == 0);
}

pub struct TestThenSet;

impl Mistake for TestThenSet {
    fn enter<F: Form>(flags: &[F::Word; 2], me: usize) {
        wait_until_down::<F>(&flags[1 - me]);
        raise::<F>(&flags[me]);
    }
}

pub struct FlagThenWait;

impl Mistake for FlagThenWait {
    fn enter<F: Form>(flags: &[F::Word; 2], me: usize) {
        raise::<F>(&flags[me]);
        wait_until_down::<F>(&flags[1 - me]);
    }
}

pub struct BothRetreat;

impl Mistake for BothRetreat {
    fn enter<F: Form>(flags: &[F::Word; 2], me: usize) {
        raise::<F>(&flags[me]);
        while flags[1 - me].load(Acquire) != 0 {
            flags[me].store(0, Release);
            wait_until_down::<F>(&flags[1 - me]);
            raise::<F>(&flags[me]);
        }
    }
}

/// Only the second thread retreats.
pub struct FixedPriority;

impl Mistake for FixedPriority {
    fn enter<F: Form>(flags: &[F::Word; 2], me: usize) {
        match me {
            0 => FlagThenWait::enter::<F>(flags, me),
            _ => BothRetreat::enter::<F>(flags, me),
        }
    }
}

pub struct StrictAlternation;

impl Mistake for StrictAlternation {
    fn enter<F: Form>([turn, _]: &[F::Word; 2], me: usize) {
        F::wait_until([turn], |[turn]| turn == me as u64);
    }

    fn leave<F: Form>([turn, _]: &[F::Word; 2], me: usize) {
        turn.store(1 - me as u64, Release);
    }
}
