//! The things that a comparison varies.

use std::fmt;

/// The most objects that one operation uses.
pub const MAX_SPAN: usize = 16;

/// One of the things that vary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Threads that run operations.
    Threads,
    /// Independent objects that the threads pick from at random. One is the most contention.
    Objects,
    /// The percentage of operations that only read.
    Reads,
    /// The words that one operation touches.
    Length,
    /// The objects that one operation uses together.
    Span,
}

impl Axis {
    pub(super) const ALL: [Self; 5] = [
        Self::Threads,
        Self::Objects,
        Self::Reads,
        Self::Length,
        Self::Span,
    ];

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Threads => "threads",
            Self::Objects => "objects (more means less contention)",
            Self::Reads => "reads, %",
            Self::Length => "length",
            Self::Span => "span (objects in one operation)",
        }
    }
}

/// A value on each axis, or none where the axis means nothing to a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting([Option<usize>; 5]);

impl Setting {
    pub(super) fn new(values: [usize; 5]) -> Self {
        Self(values.map(Some))
    }

    pub(super) fn get(self, axis: Axis) -> Option<usize> {
        self.0[axis as usize]
    }

    pub(super) fn with(mut self, axis: Axis, value: Option<usize>) -> Self {
        self.0[axis as usize] = value;
        self
    }

    /// See [`Axis::Threads`].
    pub fn threads(self) -> usize {
        self.get(Axis::Threads).unwrap_or(1)
    }

    /// See [`Axis::Objects`].
    pub fn objects(self) -> usize {
        self.get(Axis::Objects).unwrap_or(1)
    }

    /// See [`Axis::Reads`].
    pub fn reads(self) -> usize {
        self.get(Axis::Reads).unwrap_or(0)
    }

    /// See [`Axis::Length`].
    pub fn length(self) -> usize {
        self.get(Axis::Length).unwrap_or(1)
    }

    /// See [`Axis::Span`].
    pub fn span(self) -> usize {
        self.get(Axis::Span).unwrap_or(1)
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = Axis::ALL.into_iter().filter_map(|axis| {
            Some(match (axis, self.get(axis)?) {
                (Axis::Threads, 1) => "1 thread".into(),
                (Axis::Threads, count) => format!("{count} threads"),
                (Axis::Objects, 1) => "1 object".into(),
                (Axis::Objects, count) => format!("{count} objects"),
                (Axis::Reads, percent) => format!("{percent}% reads"),
                (Axis::Length, words) => format!("length {words}"),
                (Axis::Span, count) => format!("span {count}"),
            })
        });
        f.write_str(&parts.collect::<Vec<_>>().join(", "))
    }
}
