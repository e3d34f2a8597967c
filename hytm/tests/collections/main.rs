//! Tests of `hytm::collections`.

#![cfg(not(hytm_loom))]

mod conflicts;
mod heap;
mod memory;
mod misuse;
mod model;
mod scale;
mod support;
mod threads;
mod traits;
mod waiting;
