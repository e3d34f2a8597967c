//! Emptying a finished attempt.

use super::Attempt;
use crate::log::{OVERSIZED, Scratch, SharedBuffer, WriteLog};
use crate::reclaim::Garbage;

/// Oversized logs are given back after this many attempts in a row that did not need them.
const SHRINK_AFTER: u32 = 256;

impl Attempt {
    /// Hands over all that the finished attempt owns, without running any user code. The hooks of
    /// a committed attempt stay for the caller to take.
    #[inline]
    pub(crate) fn tidy(
        &mut self,
        committed: bool,
        retire: &mut Vec<Garbage>,
        discard: &mut Vec<Garbage>,
    ) {
        let size = self.size();
        self.writes.tidy(committed, retire, discard);
        self.has_boxes = false;
        self.hooks.tidy(committed, discard);
        self.scratch.clear();
        // Staying untidy keeps oversized logs under review at no cost to the usual case.
        let largest = self
            .reads
            .capacity()
            .max(self.writes.capacity())
            .max(self.scratch.capacity());
        self.untidy = largest > OVERSIZED;
        if self.untidy {
            self.review_capacity(size);
        }
    }

    #[cold]
    fn review_capacity(&mut self, used: usize) {
        self.small_attempts = if used > OVERSIZED / 2 {
            0
        } else {
            self.small_attempts + 1
        };
        if self.small_attempts == SHRINK_AFTER {
            self.small_attempts = 0;
            self.reads.shrink();
            self.writes = WriteLog::new();
            self.published.replace(SharedBuffer::new());
            self.scratch = Scratch::default();
        }
    }
}
