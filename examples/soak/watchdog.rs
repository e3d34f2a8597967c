//! Ends a round that has hung, saying what every thread was doing.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{process, thread};

use crate::{activity, procfs};

/// The report allocates and takes locks, so it can hang as well.
const REPORT_SECONDS: u64 = 60;
/// A thread that starts no operation in this long is reported as stuck.
const OBSERVATION: Duration = Duration::from_millis(500);
/// A thread inside the allocator ignores a request for its backtrace.
const BACKTRACE_REQUESTS: u32 = 20;
const BACKTRACE_WAIT: Duration = Duration::from_millis(100);

/// Runs `round`, and aborts the process with a report if it takes longer than `seconds`.
pub fn watch<R>(title: impl Display + Send, seconds: u64, round: impl FnOnce() -> R) -> R {
    let (running, finished) = mpsc::channel::<()>();
    let watch = move || {
        if finished.recv_timeout(Duration::from_secs(seconds)) == Err(RecvTimeoutError::Timeout) {
            eprintln!("{title} missed its deadline of {seconds} s");
            report_states();
            eprintln!("\n{}", hytm::stats());
            report_backtraces();
            process::abort();
        }
    };
    hytm_testkit::deadline(seconds.saturating_add(REPORT_SECONDS), || {
        thread::scope(|scope| {
            let watchdog = thread::Builder::new().name("watchdog".into());
            watchdog.spawn_scoped(scope, watch).unwrap();
            let _running = running;
            round()
        })
    })
}

fn report_states() {
    let threads = activity::threads().clone();
    let counts: Vec<_> = threads.iter().map(|thread| thread.operations()).collect();
    thread::sleep(OBSERVATION);
    for (thread, before) in threads.iter().zip(counts) {
        let progress = match thread.operations() - before {
            0 => "stuck".to_owned(),
            count => format!("{count} operations in {OBSERVATION:?}"),
        };
        let state = thread.kernel_id.map(procfs::describe).unwrap_or_default();
        let (name, operation) = (thread.name, thread.operation());
        eprintln!("{name}: {operation} ({progress}); {state}");
    }
    // The library's threads block all signals, so this is all that can be had of them.
    for id in procfs::thread_ids() {
        if threads.iter().all(|thread| thread.kernel_id != Some(id)) {
            eprintln!("{}: unlisted; {}", procfs::name(id), procfs::describe(id));
        }
    }
}

fn report_backtraces() {
    let threads = activity::threads();
    for _ in 0..BACKTRACE_REQUESTS {
        activity::request_backtraces(&threads);
        thread::sleep(BACKTRACE_WAIT);
    }
    let mut counts = BTreeMap::new();
    for thread in threads.iter() {
        let backtrace = match thread.backtrace.get() {
            Some(backtrace) => backtrace.to_string(),
            None => "no backtrace: it is in the allocator, or exiting".to_owned(),
        };
        let key = (thread.name, thread.operation(), backtrace);
        *counts.entry(key).or_insert(0) += 1;
    }
    for ((name, operation, backtrace), count) in counts {
        eprintln!("\n{count} x {name}: {operation}\n{backtrace}");
    }
}
