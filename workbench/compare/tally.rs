//! Counts that each thread keeps, and the invariant that most workloads check with them.

/// What the threads of a run did to the shared objects.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// The wrapping sum of what was put in.
    pub added: u64,
    /// The wrapping sum of what was taken out.
    pub removed: u64,
    /// Operations that saw something impossible.
    pub faults: u64,
    /// Operations that only read, and did so in a hardware transaction.
    pub hardware_reads: u64,
    /// Sections of an elided lock that ran as hardware transactions.
    pub elided: u64,
}

impl Tally {
    /// Counts `amount` as put in.
    #[inline]
    pub fn add(&mut self, amount: u64) {
        self.added = self.added.wrapping_add(amount);
    }

    /// Counts `amount` as taken out.
    #[inline]
    pub fn remove(&mut self, amount: u64) {
        self.removed = self.removed.wrapping_add(amount);
    }

    /// Counts a fault unless `holds`.
    #[inline]
    pub fn require(&mut self, holds: bool) {
        self.faults += u64::from(!holds);
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.add(other.added);
        self.remove(other.removed);
        self.faults += other.faults;
        self.hardware_reads += other.hardware_reads;
        self.elided += other.elided;
    }

    /// Checks that nobody saw a fault, and that `left` is what was put in and not taken out.
    pub fn check(self, left: u64) -> Result<(), String> {
        let expected = self.added.wrapping_sub(self.removed);
        match self.faults {
            0 if left == expected => Ok(()),
            0 => Err(format!(
                "the objects hold {left}, but the threads left {expected}"
            )),
            faults => Err(format!("{faults} operations saw an impossible state")),
        }
    }
}
