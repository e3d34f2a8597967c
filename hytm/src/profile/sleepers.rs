//! The report of who is waiting, and for what.

use std::fmt;
use std::panic::Location;
use std::sync::Weak;
use std::thread::Thread;
use std::time::Duration;

use hytm_stm::dispatch::profile::{self as records, Asleep};

use super::Variable;
use super::table::{Escaped, Table, Time};

/// The transactions that are asleep. `Display` gives a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sleepers {
    /// The longest asleep comes first.
    pub asleep: Vec<Sleeper>,
    /// False if records are missing, because threads were stopped in the middle of making some.
    pub is_complete: bool,
}

/// A thread or a task that is asleep in a transaction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sleeper {
    /// The thread, or for a task the one that it went to sleep on.
    pub thread: Thread,
    /// Whether it is a future. One that has been woken is listed until it is polled or dropped.
    pub is_task: bool,
    /// Whether it waits for another transaction to finish, rather than in [`retry`](crate::retry).
    pub is_blocked: bool,
    /// The call of [`atomically`](crate::atomically) or one of its relatives.
    pub location: &'static Location<'static>,
    /// The time since its closure last ran.
    pub asleep_for: Duration,
    /// What it is waiting on, in the order of reading: up to 64 names, and 8 numbers of each.
    pub variables: Vec<Variable>,
    /// Whether `variables` was cut short.
    pub has_more_variables: bool,
}

/// Who is asleep now. Call it from any thread of a program that has stopped making progress.
///
/// ```
/// use std::time::Duration;
///
/// std::thread::spawn(|| {
///     loop {
///         std::thread::sleep(Duration::from_secs(10));
///         eprintln!("{}", hytm::profile::sleepers());
///     }
/// });
/// ```
#[must_use]
pub fn sleepers() -> Sleepers {
    let mut asleep = Vec::new();
    let is_complete = records::read(|ledger| {
        asleep.extend(ledger.sleeps.iter().filter_map(Weak::upgrade));
    });
    asleep.sort_by_key(|sleep| sleep.since);
    let now = asleep
        .first()
        .map_or(Duration::ZERO, |first| first.since + first.duration());
    Sleepers {
        asleep: asleep
            .iter()
            .map(|sleep| Sleeper::new(sleep, now))
            .collect(),
        is_complete,
    }
}

impl Sleeper {
    fn new(sleep: &Asleep, now: Duration) -> Self {
        let mut variables = Vec::new();
        for (name, numbers) in &sleep.variables {
            variables.push(Variable::new(name, numbers.first().copied()));
            let others = numbers.iter().skip(1);
            variables.extend(others.map(|number| Variable::new(name, Some(*number))));
        }
        Self {
            thread: sleep.thread.clone(),
            is_task: sleep.is_task,
            is_blocked: sleep.is_blocked,
            location: sleep.site,
            asleep_for: now.saturating_sub(sleep.since),
            variables,
            has_more_variables: sleep.has_more_variables,
        }
    }
}

/// A line for each sleeper, and under it one for each of its variables.
impl fmt::Display for Sleepers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["asleep"], "who, where, and on which variables");
        for sleeper in &self.asleep {
            let task = if sleeper.is_task { "task on " } else { "" };
            let thread = match sleeper.thread.name() {
                Some(name) => format!("thread {name:?}"),
                None => format!("{:?}", sleeper.thread.id()),
            };
            let state = if sleeper.is_blocked { ", blocked" } else { "" };
            table.row(
                &[&Time(sleeper.asleep_for)],
                format_args!("{task}{thread} at {}{state}", Escaped(sleeper.location)),
            );
            for variable in &sleeper.variables {
                table.row(&[], format_args!("  {variable}"));
            }
            if sleeper.has_more_variables {
                table.row(&[], "  and more");
            }
        }
        table.write(f, self.is_complete)
    }
}
