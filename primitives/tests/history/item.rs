use std::cmp::Ordering;

/// A number that exposes races: under loom it reports being read before it was properly published,
/// and on real threads it sometimes yields in the middle of the operation that reads it.
pub struct Item {
    #[cfg(hytm_loom)]
    number: loom::cell::UnsafeCell<u32>,
    #[cfg(not(hytm_loom))]
    number: u32,
}

// SAFETY: the number is never written after it is made.
#[cfg(hytm_loom)]
unsafe impl Sync for Item {}

#[cfg(hytm_loom)]
impl Item {
    pub fn new(number: u32) -> Self {
        Self {
            number: number.into(),
        }
    }

    pub fn get(&self) -> u32 {
        // SAFETY: as for `Sync`.
        self.number.with(|number| unsafe { *number })
    }
}

#[cfg(not(hytm_loom))]
impl Item {
    pub fn new(number: u32) -> Self {
        Self { number }
    }

    pub fn get(&self) -> u32 {
        if fastrand::u8(..32) == 0 {
            std::thread::yield_now();
        }
        self.number
    }
}

impl Clone for Item {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl Ord for Item {
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().cmp(&other.get())
    }
}

impl PartialOrd for Item {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Item {}
