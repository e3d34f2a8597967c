//! What the harness knows about one thing to measure.

use std::fmt;
use std::ops::RangeInclusive;

use super::{Axis, Runner, Setting};

/// Builds the shared objects, calls [`Runner::run`] once and checks the workload's invariant.
pub type Trial = fn(&Runner) -> Result<(), String>;

/// Whether a member is built on hardware atomics or on transactions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// On hardware atomics.
    Classic,
    /// On `TVar`s.
    Transactional,
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Classic => "classic",
            Self::Transactional => "transactional",
        })
    }
}

/// How a member's transactions run, if it has any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// It has none.
    None,
    /// Under the software-only policy.
    Software,
    /// Under the hardware-first policy. Needs RTM.
    HardwareFirst,
    /// Under the adaptive policy, which is software without RTM.
    Adaptive,
    /// It uses RTM directly. Needs RTM.
    Elision,
}

/// One algorithm in one form.
#[derive(Clone, Debug)]
pub struct Member {
    pub(super) family: &'static str,
    pub(super) name: &'static str,
    pub(super) form: Form,
    pub(super) engine: Engine,
    pub(super) trial: Trial,
    axes: &'static [Axis],
    threads: RangeInclusive<usize>,
}

impl Member {
    /// A member that runs on any number of threads and responds to `axes` besides.
    pub fn new(
        family: &'static str,
        name: &'static str,
        form: Form,
        axes: &'static [Axis],
        trial: Trial,
    ) -> Self {
        let engine = match form {
            Form::Classic => Engine::None,
            Form::Transactional => Engine::Software,
        };
        Self {
            family,
            name,
            form,
            engine,
            trial,
            axes,
            threads: 1..=usize::MAX,
        }
    }

    /// Replaces the default: no engine for a classic member, software for a transactional one.
    pub fn on(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// Limits the threads. A setting outside the range is moved to its nearer end.
    pub fn for_threads(self, threads: RangeInclusive<usize>) -> Self {
        Self { threads, ..self }
    }

    /// The setting at which this member runs when `wanted` is asked for.
    pub(super) fn fit(&self, wanted: Setting) -> Setting {
        let threads = wanted
            .threads()
            .clamp(*self.threads.start(), *self.threads.end());
        let unused = Axis::ALL
            .into_iter()
            .filter(|axis| !self.axes.contains(axis));
        unused
            .fold(wanted, |setting, axis| setting.with(axis, None))
            .with(Axis::Threads, Some(threads))
    }
}
