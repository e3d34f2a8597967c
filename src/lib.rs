//! Support code shared by the examples, tests and benchmarks.

pub mod compare;
pub mod lee;
pub mod output;
pub mod progress;
pub mod rounds;
pub mod timing;

/// Runs the code in the README and the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/collections.md")]
#[doc = include_str!("../docs/guide.md")]
#[doc = include_str!("../docs/hardware.md")]
#[doc = include_str!("../docs/primitives.md")]
mod manual {}
