//! The profiler: `cargo test -p hytm --features profile --test profile`.

#![cfg(all(feature = "profile", not(hytm_loom)))]

mod collections;
mod conflicts;
mod hardware;
mod reports;
mod sleepers;
mod support;
