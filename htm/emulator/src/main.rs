//! An RTM emulator.

fn main() {}
