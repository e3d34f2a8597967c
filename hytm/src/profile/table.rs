//! Laying a report out as text.

use std::fmt;
use std::time::Duration;

/// Figures set to the right, and then one column of text, whose width therefore does not matter.
pub(super) struct Table<const FIGURES: usize>(Vec<([String; FIGURES], String)>);

impl<const FIGURES: usize> Table<FIGURES> {
    pub(super) fn new(headings: [&str; FIGURES], text: &str) -> Self {
        Self(vec![(headings.map(String::from), text.into())])
    }

    /// Figures that are left off the end are blank.
    pub(super) fn row(&mut self, figures: &[&dyn fmt::Display], text: impl fmt::Display) {
        let figure = |column| figures.get(column).map(ToString::to_string);
        let figures = std::array::from_fn(|column| figure(column).unwrap_or_default());
        self.0.push((figures, text.to_string()));
    }

    /// Ends a report, with a warning if it is not complete.
    pub(super) fn write(&self, f: &mut fmt::Formatter<'_>, is_complete: bool) -> fmt::Result {
        let widths: [usize; FIGURES] = std::array::from_fn(|column| {
            let widths = self.0.iter().map(|(figures, _)| figures[column].len());
            widths.max().unwrap_or(0)
        });
        for (row, (figures, text)) in self.0.iter().enumerate() {
            f.write_str(if row == 0 { "" } else { "\n" })?;
            for (figure, width) in figures.iter().zip(widths) {
                write!(f, "{figure:>width$}  ")?;
            }
            f.write_str(text)?;
        }
        if !is_complete {
            f.write_str("\nSome records are missing: a thread was stopped while making one.")?;
        }
        Ok(())
    }
}

/// A duration to one decimal place, in ASCII.
pub(super) struct Time(pub(super) Duration);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_secs_f64() {
            0.0 => f.write_str("-"),
            seconds if seconds < 1e-3 => write!(f, "{:.1} us", seconds * 1e6),
            seconds if seconds < 1.0 => write!(f, "{:.1} ms", seconds * 1e3),
            seconds => write!(f, "{seconds:.1} s"),
        }
    }
}

/// Text with its control characters spelled out. Unlike `Debug`, it leaves a path's `\` alone.
pub(super) struct Escaped<T>(pub(super) T);

impl<T: fmt::Display> fmt::Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|c| match c {
            _ if c.is_control() => write!(f, "{}", c.escape_debug()),
            _ => write!(f, "{c}"),
        })
    }
}
