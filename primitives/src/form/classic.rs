//! Words on hardware atomics.

use super::{Delay, Form, Word};
use crate::sync::Ordering::{self, Acquire, Relaxed, SeqCst};
use crate::sync::{AtomicU64, Condvar, ConstInit, Mutex, SpinWait, const_init, fence, thread};
use crate::sync::{lock_unpoisoned, wait_unpoisoned};

/// The form that runs on hardware atomics.
///
/// A waiter spins for about as long as a context switch takes and then yields between looks, so
/// locks stay usable when threads outnumber cores.
#[derive(Clone, Copy, Debug)]
pub enum Classic {}

#[derive(Debug)]
pub struct AtomicWord(ConstInit<AtomicU64>);

#[derive(Debug, Default)]
pub struct Waiter(SpinWait);

#[derive(Debug)]
pub struct Sleepers {
    /// Held from a sleeper's look at the word until it is asleep, so that no wake-up falls between.
    falling_asleep: ConstInit<Mutex<()>>,
    woken: ConstInit<Condvar>,
}

// SAFETY: the fence and the loads are the hardware's own.
unsafe impl Form for Classic {
    type Word = AtomicWord;
    type Waiter = Waiter;
    type Sleepers = Sleepers;

    const NO_SLEEPERS: Sleepers = Sleepers {
        falling_asleep: const_init!(Mutex::new(())),
        woken: const_init!(Condvar::new()),
    };

    #[inline]
    fn fence() {
        fence(SeqCst);
    }

    #[inline]
    fn wait_until<const N: usize>(
        words: [&AtomicWord; N],
        ready: impl Fn([u64; N]) -> bool,
    ) -> [u64; N] {
        let mut wait = SpinWait::new();
        loop {
            let values = words.map(|word| word.load(Acquire));
            if ready(values) {
                return values;
            }
            wait.spin();
        }
    }

    fn pause(waiter: &mut Waiter, _: &AtomicWord, _: u64, delay: Delay) {
        match delay {
            Delay::Spins(count) => waiter.0.spin_for(count),
            Delay::Yield => thread::yield_now(),
        }
    }

    fn sleep(sleepers: &Sleepers, word: &AtomicWord, busy: u64) {
        let falling_asleep = lock_unpoisoned(&sleepers.falling_asleep);
        // The mutex orders this load after the change that came before an earlier `wake_one`.
        if word.load(Relaxed) == busy {
            drop(wait_unpoisoned(&sleepers.woken, falling_asleep));
        }
    }

    fn wake_one(sleepers: &Sleepers) {
        drop(lock_unpoisoned(&sleepers.falling_asleep));
        sleepers.woken.notify_one();
    }
}

// SAFETY: each operation is the atomic operation of the same name.
unsafe impl Word for AtomicWord {
    const ZERO: Self = Self(const_init!(AtomicU64::new(0)));

    fn new(value: u64) -> Self {
        let word = Self::ZERO;
        word.store(value, Relaxed);
        word
    }

    #[inline]
    fn load(&self, order: Ordering) -> u64 {
        self.0.load(order)
    }

    #[inline]
    fn store(&self, value: u64, order: Ordering) {
        if cfg!(hytm_loom) {
            // Loom leaves a store unordered with a racing swap, and then lets the swapper read its
            // own value for ever. Real stores to one word have a total order.
            self.0.swap(value, order);
        } else {
            self.0.store(value, order);
        }
    }

    #[inline]
    fn update(&self, order: Ordering, change: impl Fn(u64) -> Option<u64>) -> Result<u64, u64> {
        self.0.fetch_update(order, Relaxed, change)
    }

    #[inline]
    fn swap(&self, value: u64, order: Ordering) -> u64 {
        self.0.swap(value, order)
    }

    #[inline]
    fn fetch_add(&self, amount: u64, order: Ordering) -> u64 {
        self.0.fetch_add(amount, order)
    }

    #[inline]
    fn compare_and_swap(&self, expected: u64, new: u64, order: Ordering) -> Result<u64, u64> {
        self.0.compare_exchange(expected, new, order, Relaxed)
    }
}
