//! What the examples, tests and benchmarks share: a circuit router, and tools that time and plot.
//!
//! The transactional memory library itself is in `hytm/`.

pub mod compare;
pub mod lee;
#[cfg(doctest)]
mod manual;
pub mod output;
pub mod progress;
pub mod rounds;
pub mod timing;
