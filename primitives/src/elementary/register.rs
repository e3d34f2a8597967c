/// One shared word. Each method is a single atomic step, and arithmetic wraps around.
pub trait Register: Send + Sync {
    /// A register that holds `value`.
    fn new(value: u64) -> Self;

    /// The value.
    fn load(&self) -> u64;

    /// Sets the value.
    fn store(&self, value: u64);

    /// Sets the value to one, and returns whether it was other than zero.
    fn test_and_set(&self) -> bool {
        self.swap(1) != 0
    }

    /// Sets the value and returns the old one.
    fn swap(&self, value: u64) -> u64;

    /// Adds `amount` and returns the old value.
    fn fetch_and_add(&self, amount: u64) -> u64;

    /// Adds `amount` and returns the new value.
    fn add_and_fetch(&self, amount: u64) -> u64 {
        self.fetch_and_add(amount).wrapping_add(amount)
    }

    /// Raises the value to at least `floor` and returns the old one.
    fn fetch_and_max(&self, floor: u64) -> u64;

    /// Applies `change`, which may be called more than once, and returns the old value.
    fn read_modify_write(&self, change: impl Fn(u64) -> u64) -> u64;

    /// Replaces `expected` by `new`.
    ///
    /// # Errors
    ///
    /// Returns the value, if it is not `expected`.
    fn compare_and_swap(&self, expected: u64, new: u64) -> Result<(), u64>;
}
