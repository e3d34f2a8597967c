//! Times a block of transactions in each way, and says which hardware ways do not pay.
//!
//! A transaction's time includes its aborts and the ways that it fell to. Times are in ticks of
//! the processor's time-stamp counter.

use super::Way;

/// The transactions in each way.
pub(super) const BLOCK: u32 = 48;
/// Those of them not counted, while caches and branch predictors adjust.
const WARM_UP: u32 = 4;
/// A later way has to be faster by more than one part in this.
const MARGIN: u64 = 64;

/// Roughly what reading the clock adds to a sample, and what taking one costs in all.
const TICKS_IN_SAMPLE: u64 = 64;
const TICKS_PER_SAMPLE: u64 = 200;
/// A stint takes this many times as long as the trial lost.
const PAYBACK: u64 = 256;
const SHORTEST_STINT: u64 = 1 << 12;
pub(super) const LONGEST_STINT: u64 = 1 << 19;

/// A transaction is sparse after a gap of this many ticks that is also this many times its own time.
const SPARSE_GAP: u64 = 1 << 16;
const SPARSE_RATIO: u64 = 32;

pub(super) struct Verdict {
    /// For each hardware way, whether a later way was faster, if it was timed.
    pub(super) slower: [Option<bool>; 2],
    /// The transactions to run before the next trial.
    pub(super) stint: u64,
}

#[derive(Default)]
struct Block {
    begun: u32,
    samples: u32,
    sparse: u32,
    total: u64,
    longest: u64,
}

impl Block {
    /// `None` if too few transactions gave a time.
    fn mean(&self) -> Option<u64> {
        let (samples, rest) = (u64::from(self.samples), self.total - self.longest);
        // One sample that outweighs all the others is an interruption.
        (self.samples >= BLOCK / 2).then(|| match self.longest > rest {
            true => rest / (samples - 1),
            false => self.total / samples,
        })
    }
}

#[derive(Default)]
pub(super) struct Trial {
    /// The way being timed, as an index.
    current: usize,
    means: [Option<u64>; 3],
    block: Block,
    last_end: u64,
}

impl Trial {
    /// The way for the next transaction, or the verdict once all have been timed.
    pub(super) fn advance(&mut self, is_unfit: impl Fn(Way) -> bool) -> Result<Way, Verdict> {
        while let Some(&way) = [Way::Whole, Way::CommitOnly, Way::Helping].get(self.current) {
            let has_no_rival = way == Way::Helping && self.means == [None; 3];
            if self.block.begun < BLOCK && !is_unfit(way) && !has_no_rival {
                self.block.begun += 1;
                return Ok(way);
            }
            // No choice could save a sparse site much, and its times are those of cold caches.
            if self.block.sparse > BLOCK / 2 {
                self.means = [None; 3];
                break;
            }
            self.means[self.current] = self.block.mean();
            self.block = Block::default();
            self.current += 1;
        }
        Err(self.verdict())
    }

    pub(super) fn record(&mut self, start: u64, end: u64) {
        let gap = start.saturating_sub(std::mem::replace(&mut self.last_end, end));
        // The counter can step back when the thread moves to another processor.
        let Some(ticks) = end
            .checked_sub(start)
            .filter(|_| self.block.begun > WARM_UP)
        else {
            return;
        };
        let (block, ticks) = (&mut self.block, ticks.min(u32::MAX.into()));
        block.samples += 1;
        block.sparse += u32::from(gap > SPARSE_GAP.max(SPARSE_RATIO * ticks));
        block.total += ticks;
        block.longest = block.longest.max(ticks);
    }

    fn verdict(&self) -> Verdict {
        let least_from = |way: usize| self.means[way..].iter().flatten().copied().min();
        let is_slower = |way: usize| {
            let both = self.means[way].zip(least_from(way + 1));
            both.map(|(own, later)| later + own / MARGIN < own)
        };
        let least = least_from(0).unwrap_or(0);
        let lost = self
            .means
            .iter()
            .flatten()
            .map(|mean| mean - least + TICKS_PER_SAMPLE);
        let lost = lost.sum::<u64>() * u64::from(BLOCK);
        let each = least
            .saturating_sub(TICKS_IN_SAMPLE)
            .max(TICKS_IN_SAMPLE / 4);
        Verdict {
            slower: [0, 1].map(is_slower),
            stint: (PAYBACK * lost / each).clamp(SHORTEST_STINT, LONGEST_STINT),
        }
    }
}
