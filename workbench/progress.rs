//! A count of finished steps on standard error.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;

/// Shows one line that updates on a terminal, and a line for each tenth elsewhere.
#[derive(Debug)]
pub struct Progress {
    activity: &'static str,
    total: usize,
    done: Mutex<usize>,
    on_terminal: bool,
}

impl Progress {
    /// Starts counting towards `total`.
    pub fn new(activity: &'static str, total: usize) -> Self {
        Self {
            activity,
            total,
            done: Mutex::new(0),
            on_terminal: io::stderr().is_terminal(),
        }
    }

    /// Counts one step.
    pub fn advance(&self) {
        let Self {
            activity, total, ..
        } = *self;
        let mut done = self.done.lock().unwrap();
        *done += 1;
        let updates = if self.on_terminal { 1000 } else { 10 };
        if *done * updates / total == (*done - 1) * updates / total {
            return;
        }
        let end = if self.on_terminal && *done < total {
            '\r'
        } else {
            '\n'
        };
        let line = format!("{activity} {done}/{total} ({}%){end}", *done * 100 / total);
        // Losing the display is no reason to lose the work.
        let _ = io::stderr().write_all(line.as_bytes());
    }

    /// Makes room on a terminal for other output.
    pub fn clear_line(&self) {
        if self.on_terminal {
            let _ = write!(io::stderr(), "{:40}\r", "");
        }
    }
}
