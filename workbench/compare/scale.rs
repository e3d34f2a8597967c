//! The vertical axis of a plot.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::coord::types::RangedCoordf64;

/// A range of heights, and those that get a label.
pub struct Scale {
    heights: RangedCoordf64,
    ticks: Vec<f64>,
}

impl Scale {
    pub fn from_zero(top: f64) -> Self {
        let heights = RangedCoordf64::from(0.0..top);
        Self {
            ticks: heights.key_points(6),
            heights,
        }
    }

    /// For heights that are logarithms: from the round number below `low` to the one above `high`.
    pub fn logarithmic(low: f64, high: f64) -> Self {
        let steps: &[f64] = if high - low < 2.0 {
            &[1.0, 2.0, 5.0]
        } else {
            &[1.0]
        };
        let round: Vec<_> = (low.floor() as i32..=high.floor() as i32 + 1)
            .flat_map(|decade| {
                steps
                    .iter()
                    .map(move |step| f64::from(decade) + step.log10())
            })
            .collect();
        let first = round.partition_point(|&tick| tick <= low) - 1;
        let last = round.partition_point(|&tick| tick <= high);
        Self {
            heights: (round[first]..round[last]).into(),
            ticks: round[first..=last].to_vec(),
        }
    }
}

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, height: &f64, pixels: (i32, i32)) -> i32 {
        self.heights.map(height, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.clone()
    }

    fn range(&self) -> Range<f64> {
        self.heights.range()
    }
}
