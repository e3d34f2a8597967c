//! Stable addresses for scalars, so that a borrowing read of one has something to point to.

const FIRST_CHUNK: usize = 64;

#[derive(Default)]
pub(crate) struct Scratch {
    /// Never grown in place, since that would move its words.
    current: Vec<u64>,
    full: Vec<Vec<u64>>,
}

impl Scratch {
    /// Stores `word` at an address that is good until `clear`.
    #[inline]
    pub(crate) fn keep(&mut self, word: u64) -> *const u64 {
        let index = if self.current.len() < self.current.capacity() {
            self.current.len()
        } else {
            self.start_chunk();
            0
        };
        self.current.push(word);
        self.current.as_ptr().wrapping_add(index)
    }

    #[cold]
    fn start_chunk(&mut self) {
        let next = Vec::with_capacity(FIRST_CHUNK.max(self.current.capacity() * 2));
        self.full.push(std::mem::replace(&mut self.current, next));
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.current.clear();
        self.full.clear();
    }

    pub(crate) fn capacity(&self) -> usize {
        self.current.capacity()
    }
}
