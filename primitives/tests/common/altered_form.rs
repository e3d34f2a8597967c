//! A real form with a hook in it, for watching or sabotaging the shipped locks.

use std::fmt::Debug;
use std::marker::PhantomData;

use hytm_primitives::__form::Delay;
use hytm_primitives::Form;

pub trait Alteration: Debug + 'static {
    const KEEPS_FENCES: bool = true;

    fn before_waiting() {}
}

#[derive(Debug)]
pub struct Altered<F, A>(PhantomData<(F, A)>);

// SAFETY: `F` does the work. A test that drops the fences guards nothing that a race can harm.
unsafe impl<F: Form, A: Alteration> Form for Altered<F, A> {
    type Word = F::Word;
    type Waiter = F::Waiter;
    type Sleepers = F::Sleepers;

    const NO_SLEEPERS: F::Sleepers = F::NO_SLEEPERS;

    fn fence() {
        if A::KEEPS_FENCES {
            F::fence();
        }
    }

    fn wait_until<const N: usize>(
        words: [&F::Word; N],
        ready: impl Fn([u64; N]) -> bool,
    ) -> [u64; N] {
        A::before_waiting();
        F::wait_until(words, ready)
    }

    fn pause(waiter: &mut F::Waiter, word: &F::Word, busy: u64, delay: Delay) {
        A::before_waiting();
        F::pause(waiter, word, busy, delay);
    }

    fn sleep(sleepers: &F::Sleepers, word: &F::Word, busy: u64) {
        A::before_waiting();
        F::sleep(sleepers, word, busy);
    }

    fn wake_one(sleepers: &F::Sleepers) {
        F::wake_one(sleepers);
    }
}
