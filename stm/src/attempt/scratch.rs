//! Stable addresses for values held in place, so that a borrowing read has something to point to.

const FIRST_CHUNK: usize = 64;

#[derive(Default)]
pub(super) struct Scratch {
    /// Never grown in place, since that would move its words.
    current: Vec<u64>,
    full: Vec<Vec<u64>>,
}

impl Scratch {
    /// Stores `word` at an address that is good until `clear`, if that needs no allocation.
    #[inline(always)]
    pub(super) fn try_keep(&mut self, word: u64) -> Option<*const u64> {
        let index = self.current.len();
        (index != self.current.capacity()).then(|| {
            self.current.push(word);
            self.current.as_ptr().wrapping_add(index)
        })
    }

    /// It has to be tidied afterwards.
    #[cold]
    pub(super) fn grow(&mut self) {
        let next = Vec::with_capacity(FIRST_CHUNK.max(self.current.capacity() * 2));
        self.full.push(std::mem::replace(&mut self.current, next));
    }

    #[inline(always)]
    pub(super) fn clear(&mut self) {
        self.current.clear();
    }

    pub(super) fn tidy(&mut self) {
        self.full.clear();
    }

    pub(super) fn bytes(&self) -> usize {
        self.current.capacity() * size_of::<u64>()
    }
}
