//! Runs the Rust code in the README and in each page of the manual as a doctest.

#[doc = include_str!("../README.md")]
mod readme {}

#[doc = include_str!("../docs/architecture.md")]
mod architecture {}

#[doc = include_str!("../docs/collections.md")]
mod collections {}

#[doc = include_str!("../docs/comparison.md")]
mod comparison {}

#[doc = include_str!("../docs/emulator.md")]
mod emulator {}

#[doc = include_str!("../docs/guarantees.md")]
mod guarantees {}

#[doc = include_str!("../docs/guide.md")]
mod guide {}

#[doc = include_str!("../docs/hardware.md")]
mod hardware {}

#[doc = include_str!("../docs/lee.md")]
mod lee {}

#[doc = include_str!("../docs/maps.md")]
mod maps {}

#[doc = include_str!("../docs/migrating.md")]
mod migrating {}

#[doc = include_str!("../docs/performance.md")]
mod performance {}

#[doc = include_str!("../docs/primitives.md")]
mod primitives {}

#[cfg(feature = "profile")]
#[doc = include_str!("../docs/profiling.md")]
mod profiling {}

#[doc = include_str!("../docs/testing.md")]
mod testing {}
