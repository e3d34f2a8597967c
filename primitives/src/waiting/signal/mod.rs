mod condvar;
mod transactional;

pub use condvar::CondvarSignal;
pub use transactional::TSignal;

/// A flag that starts down, is raised once and stays up.
///
/// What a thread did before raising it is visible to every thread that sees it raised.
pub trait Signal: Default + Send + Sync {
    /// Raises the flag and wakes every waiter. Raising it again does nothing.
    fn raise(&self);

    /// Whether the flag is up.
    fn is_raised(&self) -> bool;

    /// Sleeps until the flag is up.
    fn wait(&self);
}
