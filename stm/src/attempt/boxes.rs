//! The boxes that an attempt's writes have made and replaced.
//!
//! Each write of a boxed value has one record. If the attempt commits, every `old` box is garbage,
//! and otherwise every `new` one. None is freed earlier, since a borrowing read may point into it.

use crate::cell::value::Boxing;
use crate::memory::{Garbage, Kind, Memory};

struct Record {
    old: u64,
    new: u64,
    boxing: Boxing,
}

#[derive(Default)]
pub(super) struct Boxes {
    records: Vec<Record>,
    /// New boxes that will not be committed, whatever becomes of the attempt.
    rejected: Vec<Garbage>,
}

impl Boxes {
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.records.len()
    }

    /// # Safety
    ///
    /// The attempt owns the box `new`, and committing it unlinks the box `old`.
    #[inline(always)]
    pub(super) unsafe fn record(&mut self, old: u64, new: u64, boxing: Boxing) {
        self.records.push(Record { old, new, boxing });
    }

    pub(super) fn reject(&mut self, garbage: Garbage) {
        self.rejected.push(garbage);
    }

    pub(super) fn reject_from(&mut self, start: usize) {
        let records = self.records.drain(start..);
        // SAFETY: the attempt owned each, and its record is gone.
        (self.rejected).extend(records.map(|record| unsafe { record.boxing.garbage(record.new) }));
    }

    /// Has the thread drop the rejected boxes once the attempt is over.
    pub(super) fn tidy(&mut self, memory: &Memory) {
        self.rejected.drain(..).for_each(|box_| memory.defer(box_));
    }

    #[inline(always)]
    pub(super) fn has_room(&self) -> bool {
        self.records.len() != self.records.capacity()
    }

    pub(super) fn bytes(&self) -> usize {
        self.records.capacity() * size_of::<Record>()
            + self.rejected.capacity() * size_of::<Garbage>()
    }

    /// Removes the records, and gives the boxes that they replaced.
    ///
    /// # Safety
    ///
    /// The attempt has committed, and logs nothing more until the iterator has been used up.
    #[inline(always)]
    pub(super) unsafe fn replaced(
        &mut self,
    ) -> impl ExactSizeIterator<Item = (Garbage, Kind)> + use<> {
        let (records, len) = (self.records.as_ptr(), self.records.len());
        // SAFETY: a length of zero claims nothing, and leaves the records where they are.
        unsafe { self.records.set_len(0) };
        (0..len).map(move |index| {
            // SAFETY: the records are still in place, and the commit has unlinked each box.
            unsafe {
                let Record { old, boxing, .. } = records.add(index).read();
                (boxing.garbage(old), boxing.kind)
            }
        })
    }
}
