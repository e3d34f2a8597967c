//! Laying out an attempt for its commit.

use super::Attempt;
use crate::descriptor::{Descriptor, Plan};
use crate::log::{SharedBuffer, Write};
use crate::priority::Turn;

/// Up to this many writes are put in address order by counting, which mispredicts no branch.
const LONGEST_COUNTED: usize = 6;

impl Attempt {
    /// Lays out the writes in address order for the commit named `token`.
    #[inline(always)]
    pub(crate) fn plan<'a, const TWO: bool>(
        &'a mut self,
        descriptor: &'a Descriptor,
        token: u64,
    ) -> Plan<'a, false> {
        let count = if TWO { 2 } else { self.writes.entries().len() };
        if count <= LONGEST_COUNTED && count <= self.published.len() {
            let writes = &self.writes.entries()[..count];
            // A digit for each rank. Storing at a computed rank instead would stall the loads after.
            let mut order: usize = 0;
            for (position, write) in writes.iter().enumerate().skip(1) {
                let is_earlier = |other: &&Write| other.cell.address() < write.cell.address();
                order |= position << (4 * writes.iter().filter(is_earlier).count());
            }
            for (rank, entry) in self.published[..count].iter().enumerate() {
                entry.set(&writes[(order >> (4 * rank)) & 0xf]);
            }
        } else {
            self.publish_sorted();
        }
        Plan {
            descriptor,
            token,
            snapshot: self.snapshot,
            ticket: self.mode.turn().map_or(0, Turn::ticket),
            reads: self.reads.entries(),
            writes: &self.published[..count],
        }
    }

    #[inline(never)]
    fn publish_sorted(&mut self) {
        self.writes.sort_by_address();
        let writes = self.writes.entries();
        if writes.len() > self.published.len() {
            self.published.replace(SharedBuffer::with_capacity(
                writes.len().next_power_of_two(),
            ));
        }
        for (entry, write) in self.published.iter().zip(writes) {
            entry.set(write);
        }
    }
}
