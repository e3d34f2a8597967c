//! Deadlines and seeded property checks, shared by every package's tests.

use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{env, io, process, thread};

use quickcheck::{Gen, QuickCheck, Testable};

/// Runs `test`, and aborts the process with the test's name if it takes longer than `seconds`.
///
/// A hung thread cannot be cancelled, so ending the process is the only way to fail.
pub fn deadline<R>(seconds: u64, test: impl FnOnce() -> R) -> R {
    let name = thread::current().name().unwrap_or("a test").to_owned();
    let (_running, finished) = mpsc::channel::<()>();
    thread::spawn(move || {
        if finished.recv_timeout(Duration::from_secs(seconds)) == Err(RecvTimeoutError::Timeout) {
            // Unlike `eprintln!`, this is not captured by the test harness.
            let _ = writeln!(io::stderr(), "{name} missed its deadline of {seconds} s");
            process::abort();
        }
    });
    test()
}

/// The seed of all random tests: `HYTM_TEST_SEED`, or a fixed default.
///
/// # Panics
///
/// If the variable is set to something other than a number.
pub fn seed() -> u64 {
    env::var("HYTM_TEST_SEED").map_or(0x6879_746d, |text| {
        text.parse().expect("HYTM_TEST_SEED must be a whole number")
    })
}

/// Checks `claim` on `cases` seeded inputs whose collections hold fewer than `size` items.
pub fn property(cases: u64, size: usize, claim: impl Testable) {
    QuickCheck::new()
        .rng(Gen::from_size_and_seed(size, seed()))
        .tests(cases)
        .quickcheck(claim);
}

/// Whether this process runs under the RTM emulator.
pub fn is_emulated() -> bool {
    env::var_os("HYTM_EMULATED").is_some()
}

/// `native`, or `emulated` where each transaction takes milliseconds.
pub fn scaled<T>(native: T, emulated: T) -> T {
    if is_emulated() || cfg!(miri) {
        emulated
    } else {
        native
    }
}
