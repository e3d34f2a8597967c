//! Runs a program that uses Intel RTM on a processor without it. See `docs/emulator.md`.

use std::process::ExitCode;

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod linux;

/// The exit code when the emulator itself fails, as with `env` and `timeout`.
const EMULATOR_FAILED: u8 = 125;

fn main() -> ExitCode {
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    let result = linux::run();
    #[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
    let result = Err("only x86-64 Linux is supported");

    result.unwrap_or_else(|error| {
        eprintln!("hytm-emulator: {error}");
        ExitCode::from(EMULATOR_FAILED)
    })
}
