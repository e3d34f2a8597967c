//! The shared-word operations that every lock is written over, and their two implementations.

mod classic;
mod transactional;

use std::fmt::Debug;
use std::sync::atomic::Ordering;

pub use classic::Classic;
pub use transactional::Transactional;

/// A kind of shared memory, and its ways of waiting.
///
/// | | [`Classic`] | [`Transactional`] |
/// | --- | --- | --- |
/// | a word | `AtomicU64` | `TVar<u64>` |
/// | an operation | an atomic instruction | a transaction |
/// | a wait | spinning, then yielding | `retry` |
///
/// Use it as a bound, for code that takes a lock in either form. Its items are hidden and may change
/// in any release, so other crates should neither call nor implement them.
///
/// # Safety
///
/// Locks rely on every method for mutual exclusion: each must do what it says, and order memory at
/// least as strongly as it says.
pub unsafe trait Form: Debug + 'static {
    /// A shared 64-bit word.
    #[doc(hidden)]
    type Word: Word;

    /// What one thread remembers from one [`pause`](Self::pause) to the next.
    #[doc(hidden)]
    type Waiter: Default;

    /// The threads that [`sleep`](Self::sleep) on one word.
    #[doc(hidden)]
    type Sleepers: Debug + Send + Sync;

    /// Nobody asleep.
    #[doc(hidden)]
    const NO_SLEEPERS: Self::Sleepers;

    /// Orders this thread's earlier operations before its later ones, like a `SeqCst` fence.
    #[doc(hidden)]
    fn fence();

    /// Reads `words` until `ready` accepts their values, and returns those values.
    ///
    /// The words are read in order, with `Acquire`, and need not be read at one instant.
    #[doc(hidden)]
    fn wait_until<const N: usize>(
        words: [&Self::Word; N],
        ready: impl Fn([u64; N]) -> bool,
    ) -> [u64; N];

    /// Lets time pass after finding `busy` in `word`: either for `delay`, or until the word holds
    /// something else.
    #[doc(hidden)]
    fn pause(waiter: &mut Self::Waiter, word: &Self::Word, busy: u64, delay: Delay);

    /// Sleeps if `word` holds `busy`. It may return early.
    #[doc(hidden)]
    fn sleep(sleepers: &Self::Sleepers, word: &Self::Word, busy: u64);

    /// Wakes at least one sleeper, if there is any. Call it after changing their word.
    #[doc(hidden)]
    fn wake_one(sleepers: &Self::Sleepers);
}

/// How long a [`Form::pause`] lasts in a form that cannot wait for the word itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delay {
    /// This many spin-loop hints.
    Spins(u32),
    /// The rest of the time slice.
    Yield,
}

/// The way in which a lock is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    /// By one thread.
    Exclusive,
    /// As one of many readers.
    Shared,
}

/// A shared word. Orderings mean what they do for `AtomicU64`, except that an operation that leaves
/// the value as it was may count as a load.
///
/// # Safety
///
/// Every operation must be atomic, and at least as strong as its ordering.
pub unsafe trait Word: Debug + Send + Sync + Sized {
    /// A word that holds zero. It may put off allocating until its first use.
    const ZERO: Self;

    /// A word that holds `value`.
    fn new(value: u64) -> Self;

    /// Returns the value.
    fn load(&self, order: Ordering) -> u64;

    /// Sets the value.
    fn store(&self, value: u64, order: Ordering);

    /// Applies `change`, perhaps more than once, and returns the value that it last saw: in `Ok`
    /// if that was replaced, in `Err` if `change` declined. Declining orders nothing.
    fn update(&self, order: Ordering, change: impl Fn(u64) -> Option<u64>) -> Result<u64, u64>;

    /// Whether this thread can change words now. Where it cannot, a change or a wait panics.
    #[inline]
    fn is_writable() -> bool {
        true
    }

    /// Runs `step`, which is part of giving up a `hold`, and returns its result. If words are not
    /// [writable](Self::is_writable), it returns `None` and runs the step once they are, in order
    /// with other such steps. Sleepers then need no [`Form::wake_one`].
    #[inline]
    fn release<R>(&self, _hold: Hold, step: impl FnOnce(&Self) -> R + 'static) -> Option<R> {
        Some(step(self))
    }

    /// Cancels a [`release`](Self::release) by this thread that has yet to run. If that returns
    /// true, the thread has its hold back.
    #[inline]
    fn cancel_release(&self, _hold: Hold) -> bool {
        false
    }

    /// A [`store`](Self::store) as a [`release`](Self::release) of an exclusive hold.
    #[inline]
    fn release_with(&self, value: u64, order: Ordering) {
        self.release(Hold::Exclusive, move |word| word.store(value, order));
    }

    /// Sets the value and returns the old one.
    #[inline]
    fn swap(&self, value: u64, order: Ordering) -> u64 {
        let (Ok(old) | Err(old)) = self.update(order, |_| Some(value));
        old
    }

    /// Adds, wrapping around, and returns the old value.
    #[inline]
    fn fetch_add(&self, amount: u64, order: Ordering) -> u64 {
        let (Ok(old) | Err(old)) = self.update(order, |old| Some(old.wrapping_add(amount)));
        old
    }

    /// Subtracts, wrapping around, and returns the old value.
    #[inline]
    fn fetch_sub(&self, amount: u64, order: Ordering) -> u64 {
        self.fetch_add(amount.wrapping_neg(), order)
    }

    /// Replaces `expected` by `new`. Returns the old value, as [`update`](Self::update) does.
    #[inline]
    fn compare_and_swap(&self, expected: u64, new: u64, order: Ordering) -> Result<u64, u64> {
        self.update(order, |old| (old == expected).then_some(new))
    }
}
