//! Memory in programs that run for long, go idle and fork. The tests take turns, since they watch
//! the whole process.

#![cfg(not(hytm_loom))]
// `Ok(call())` keeps a closure of one step on one line.
#![allow(clippy::unit_arg)]

mod background;
mod bounds;
mod destructors;
#[cfg(target_os = "linux")]
mod fork;
mod heap;
mod stack;
#[allow(dead_code)]
#[path = "../engine/support.rs"]
mod support;

use std::process::Command;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// Far longer than anything takes, since these tests must pass on a loaded machine.
const EVENTUALLY: Duration = Duration::from_secs(20);

fn alone<R>(test: impl FnOnce() -> R) -> R {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    support::guarded(|| {
        hytm::flush();
        test()
    })
}

/// Runs the ignored test `name` in a new process, and returns its standard error.
fn in_new_process(name: &str, settings: &[(&str, &str)]) -> String {
    let mut command = match std::env::var("HYTM_TEST_RUNNER") {
        Ok(runner) => {
            let mut command = Command::new(runner);
            command.arg(std::env::current_exe().unwrap());
            command
        }
        Err(_) => Command::new(std::env::current_exe().unwrap()),
    };
    command
        .args([name, "--ignored", "--nocapture"])
        .envs(settings.iter().copied());
    let output = alone(|| command.output().unwrap());
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(
        output.status.success() && out.contains("1 passed"),
        "{out}{err}"
    );
    err
}
