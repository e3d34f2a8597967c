//! How transactions ended.

use std::fmt;

use clap::ValueEnum;

#[derive(Clone, Copy, ValueEnum)]
pub enum Outcome {
    Commits,
    Conflict,
    Capacity,
    Explicit,
    Other,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.to_possible_value().ok_or(fmt::Error)?;
        f.write_str(value.get_name())
    }
}

#[derive(Default)]
pub struct Tally {
    counts: [u64; 5],
    /// XBEGINs past `--max-transactions`. They are kept apart so that they cannot satisfy
    /// `--expect other`.
    pub refused: u64,
    /// Those of the `other` aborts that were for a page that is not mapped.
    pub unmapped: u64,
}

impl Tally {
    pub fn record(&mut self, outcome: Outcome) {
        self.counts[outcome as usize] += 1;
    }

    pub fn count(&self, outcome: Outcome) -> u64 {
        self.counts[outcome as usize]
    }

    pub fn total(&self) -> u64 {
        self.counts.iter().sum()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for &outcome in Outcome::value_variants() {
            write!(f, "{outcome}={} ", self.count(outcome))?;
        }
        write!(f, "refused={} unmapped={}", self.refused, self.unmapped)
    }
}
