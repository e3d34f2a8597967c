//! Starting the program under ptrace, and ending the way that it ended.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Command, ExitCode, ExitStatus};

use super::ptrace::{self, Tid};

/// As in the shell.
const CANNOT_RUN: i32 = 127;

/// Forks a child that executes `command` once it is traced.
///
/// `Command::spawn` will not do: it returns only after the exec, too late to plant breakpoints.
pub fn start(command: &[OsString]) -> io::Result<Tid> {
    let (mut go, mut wait_for_go) = UnixStream::pair()?;
    // SAFETY: the emulator has one thread, so the child may run any code.
    let child = ptrace::check(unsafe { libc::fork() })?;
    if child == 0 {
        drop(go);
        if wait_for_go.read_exact(&mut [0]).is_ok() {
            let mut program = Command::new(&command[0]);
            let error = program.args(&command[1..]).env("HYTM_EMULATED", "1").exec();
            eprintln!("hytm-emulator: cannot run {:?}: {error}", command[0]);
        }
        process::exit(CANNOT_RUN);
    }
    ptrace::seize(child)
        .map_err(|error| io::Error::other(format!("cannot trace the program: {error}")))?;
    go.write_all(&[0])?;
    Ok(child)
}

/// Dies of the program's fatal signal, or returns its exit code.
pub fn pass_on(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return ExitCode::from(libc::WEXITSTATUS(status.into_raw()) as u8);
    };
    // SAFETY: none of these calls takes a pointer or installs a handler.
    unsafe {
        // A core dump of the emulator would overwrite the program's.
        libc::prctl(libc::PR_SET_DUMPABLE, 0usize);
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
    ExitCode::from(128 + signal as u8)
}
