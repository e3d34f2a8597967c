mod locking;
mod non_blocking;
mod transactional;

pub use locking::LockingSemaphore;
pub use non_blocking::NonBlockingSemaphore;
pub use transactional::TSemaphore;

/// A count of permits that threads take and give.
///
/// What a thread did before a release is visible to the threads that acquire later.
pub trait Semaphore: Sized + Send + Sync {
    /// Starts with `permits` permits.
    fn new(permits: u32) -> Self;

    /// Takes a permit, sleeping until there is one.
    fn acquire(&self);

    /// Takes a permit if there is one, and returns whether there was.
    #[must_use]
    fn try_acquire(&self) -> bool;

    /// Adds a permit. The caller need not have taken one.
    ///
    /// # Panics
    ///
    /// If there are `u32::MAX` already. The count stays as it was.
    fn release(&self);

    /// How many permits there are now.
    fn available(&self) -> u32;

    /// Takes a permit like [`acquire`](Self::acquire), and gives it back when the result is
    /// dropped, as it is by a panic.
    fn permit(&self) -> Permit<'_, Self> {
        self.acquire();
        Permit(self)
    }

    /// What dropping a [`Permit`] does.
    #[doc(hidden)]
    fn take_back_permit(&self) {
        self.release();
    }
}

/// A permit that returns to its [`Semaphore`] on drop.
///
/// Dropped inside a transaction, a permit of a [`TSemaphore`] returns when the attempt ends, whether
/// that commits, retries or panics.
#[derive(Debug)]
#[must_use = "the permit is given back as soon as it is dropped"]
pub struct Permit<'a, S: Semaphore>(&'a S);

impl<S: Semaphore> Drop for Permit<'_, S> {
    fn drop(&mut self) {
        self.0.take_back_permit();
    }
}

fn one_more(permits: u32) -> u32 {
    permits
        .checked_add(1)
        .expect("a semaphore holds at most u32::MAX permits")
}
