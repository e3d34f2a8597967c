//! What transactions do, seen through the public API. The same tests run under the RTM emulator.

#![cfg(not(hytm_loom))]

mod asynchronous;
mod choice;
mod destructors;
mod freeze;
mod hardware;
mod histories;
mod hooks;
mod isolation;
mod misuse;
mod program;
mod size;
mod starvation;
mod support;
mod timeouts;
mod values;
mod waiting;
