//! Tests of the example programs and their support code.

#![cfg(not(hytm_loom))]

mod compare;
mod lee_command;
mod lee_loading;
mod lee_routing;
mod manual;

use hytm_workbench::lee::Board;

fn board(text: &str) -> Board {
    Board::parse(text.as_bytes()).unwrap()
}
