//! Describes the machine that the figures come from.

use std::env::consts::{ARCH, OS};
use std::num::NonZeroUsize;
use std::{env, fmt, fs, thread};

/// Whether hardware transactions can be timed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Hardware {
    /// The processor runs them.
    Real,
    /// The emulator runs them, which shows nothing about speed.
    Emulated,
    /// They cannot run, for this reason.
    Missing(String),
}

/// The processor and system.
#[derive(Clone, Debug)]
pub struct Machine {
    /// The processor's model name.
    pub processor: String,
    /// The threads that can run at once.
    pub cores: usize,
    /// The state of RTM.
    pub hardware: Hardware,
}

impl Machine {
    /// The machine that this process runs on.
    pub fn detect() -> Self {
        let hardware = match hytm::hardware() {
            Err(reason) => Hardware::Missing(reason.to_string()),
            Ok(()) if env::var_os("HYTM_EMULATED").is_some() => Hardware::Emulated,
            Ok(()) => Hardware::Real,
        };
        Self {
            processor: processor_name().unwrap_or_else(|| "unnamed processor".into()),
            cores: thread::available_parallelism().map_or(1, NonZeroUsize::get),
            hardware,
        }
    }
}

fn processor_name() -> Option<String> {
    let name = match OS {
        "windows" => env::var("PROCESSOR_IDENTIFIER").ok()?,
        "macos" => {
            let sysctl = std::process::Command::new("sysctl")
                .args(["-n", "machdep.cpu.brand_string"])
                .output();
            String::from_utf8(sysctl.ok()?.stdout).ok()?
        }
        _ => {
            let info = fs::read_to_string("/proc/cpuinfo").ok()?;
            info.lines()
                .find(|line| line.starts_with("model name"))?
                .split_once(':')?
                .1
                .to_owned()
        }
    };
    Some(name.trim().to_owned())
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} cores, {ARCH} {OS}. ", self.processor, self.cores)?;
        match &self.hardware {
            Hardware::Real => f.write_str("RTM is in use.")?,
            Hardware::Emulated => {
                f.write_str("RTM is emulated: no figure here is hardware speed.")?
            }
            Hardware::Missing(reason) => write!(f, "RTM is not available: {reason}.")?,
        }
        if cfg!(debug_assertions) {
            f.write_str(" This is a debug build.")?;
        }
        Ok(())
    }
}
