//! Whether this process uses RTM, and if not, why.

use std::error::Error;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::{env, fmt};

use hytm_htm::{Rtm, Unavailable};

const SETTING: &str = "HYTM_HTM";
/// Empty transactions tried before concluding that the CPU commits none.
const PROBES: u32 = 256;

/// Why transactions do not run in hardware.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoHardware {
    /// The CPU or the target has no usable RTM.
    Unavailable(Unavailable),
    /// The CPU advertises RTM, but aborted even empty transactions.
    NeverCommits,
    /// `HYTM_HTM` is `off`.
    TurnedOff,
    /// `HYTM_HTM` has this value, which is neither `auto` nor `off`.
    UnknownSetting(String),
    /// The policy is [`Policy::software_only`](crate::Policy::software_only).
    SoftwarePolicy,
}

impl fmt::Display for NoHardware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unavailable(reason) => reason.fmt(f),
            Self::NeverCommits => {
                f.write_str("this CPU advertises RTM but aborts every transaction")
            }
            Self::TurnedOff => write!(f, "{SETTING} is set to off"),
            Self::UnknownSetting(value) => {
                write!(
                    f,
                    "{SETTING} is set to {value:?}, which is neither \"auto\" nor \"off\""
                )
            }
            Self::SoftwarePolicy => f.write_str("the policy is software only"),
        }
    }
}

impl Error for NoHardware {}

/// `Ok` if transactions may run as RTM hardware transactions, or else the reason why not.
///
/// The CPU and the environment variable `HYTM_HTM` are looked at once, at the first transaction
/// or the first call of this function. `off` disables hardware; `auto` is the default. Any other
/// value disables it too, with a warning on standard error.
///
/// ```
/// match hytm::hardware() {
///     Ok(()) => println!("RTM is in use"),
///     Err(reason) => println!("software only: {reason}"),
/// }
/// ```
pub fn hardware() -> Result<(), NoHardware> {
    rtm().clone()?;
    if crate::policy() == crate::Policy::software_only() {
        Err(NoHardware::SoftwarePolicy)
    } else {
        Ok(())
    }
}

pub(crate) fn rtm() -> &'static Result<Rtm, NoHardware> {
    static FOUND: OnceLock<Result<Rtm, NoHardware>> = OnceLock::new();
    FOUND.get_or_init(|| {
        let setting = env::var_os(SETTING).unwrap_or_default();
        let permission = parse_setting(&setting.to_string_lossy());
        if let Err(unknown @ NoHardware::UnknownSetting(_)) = &permission {
            // A closed standard error is no reason to fail a transaction.
            let _ = writeln!(
                io::stderr(),
                "hytm: {unknown}; hardware transactions are disabled"
            );
        }
        permission?;
        let rtm = hytm_htm::detect().map_err(NoHardware::Unavailable)?;
        let commits = (0..PROBES).any(|_| rtm.transaction(|| ()).is_ok());
        if commits {
            Ok(rtm)
        } else {
            Err(NoHardware::NeverCommits)
        }
    })
}

fn parse_setting(value: &str) -> Result<(), NoHardware> {
    match value.trim().to_ascii_lowercase().as_str() {
        "" | "auto" => Ok(()),
        "off" => Err(NoHardware::TurnedOff),
        _ => Err(NoHardware::UnknownSetting(value.to_owned())),
    }
}
