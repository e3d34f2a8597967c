//! Switches in the environment.

use std::env;
use std::io::{self, Write};

/// Whether the variable `name` is `off`. A value other than that and `auto` gets a warning.
pub(super) fn is_off(name: &str) -> bool {
    let value = env::var_os(name).unwrap_or_default();
    let setting = value.to_string_lossy().trim().to_ascii_lowercase();
    if !matches!(setting.as_str(), "" | "auto" | "off") {
        // A closed standard error is no reason to fail a transaction.
        let _ = writeln!(
            io::stderr(),
            "hytm: {name} is set to {value:?}, which is neither \"auto\" nor \"off\"; it is ignored"
        );
    }
    setting == "off"
}
