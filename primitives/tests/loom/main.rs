//! Model checks of the shipped code. They need `--cfg hytm_loom --cfg crossbeam_loom`.
#![cfg(hytm_loom)]

mod elementary;
mod lock_states;
mod locks;
mod structures;
mod together;
