//! Support code shared by the examples, tests and benchmarks.

pub mod compare;
pub mod lee;
pub mod output;
pub mod progress;
pub mod rounds;
pub mod timing;
