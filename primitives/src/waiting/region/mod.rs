mod condvar;
mod transactional;

pub use condvar::CondvarRegion;
pub use transactional::TRegion;

/// A conditional critical region: a value that threads change one at a time, each when a condition
/// of its own holds. Nobody signals; conditions are tested again after every change.
///
/// ```
/// use hytm_primitives::waiting::{CondvarRegion, CriticalRegion};
///
/// let stock = CondvarRegion::new(0);
/// std::thread::scope(|scope| {
///     scope.spawn(|| stock.when(|&n| n >= 3, |n| *n -= 3));
///     stock.with(|n| *n += 5);
/// });
/// assert_eq!(stock.with(|n| *n), 2);
/// ```
pub trait CriticalRegion<T>: Sized + Send + Sync {
    /// Guards `value`.
    fn new(value: T) -> Self;

    /// Sleeps until `ready` holds, then runs `body` with no change in between.
    ///
    /// `ready` must depend on the value alone, and neither closure may use this region. The
    /// transactional form may run `body` more than once, keeping only the last run's changes.
    /// A panic leaves the region open to others; the changes made before it stay in the classic form
    /// and are discarded in the transactional one.
    fn when<R>(&self, ready: impl FnMut(&T) -> bool, body: impl FnMut(&mut T) -> R) -> R;

    /// [`when`](Self::when) with a condition that always holds.
    fn with<R>(&self, body: impl FnMut(&mut T) -> R) -> R {
        self.when(|_| true, body)
    }
}
