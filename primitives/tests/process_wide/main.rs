//! Tests that change the whole process, and so take turns in a binary of their own.
#![cfg(not(hytm_loom))]

#[path = "../common/elision.rs"]
mod elision;

mod locks {
    mod elided;
}
