//! What the harness knows about one thing to measure.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::stopwatch::Pace;
use super::{Axis, Runner, Setting};

/// Builds the shared objects, calls [`Runner::run`] once and checks the workload's invariant.
pub type Trial = fn(&Runner) -> Result<(), String>;

/// How a member keeps threads apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// On hardware atomics.
    Classic,
    /// On `TVar`s.
    Transactional,
    /// Not at all: it runs on one thread, as a yardstick.
    Sequential,
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Classic => "classic",
            Self::Transactional => "transactional",
            Self::Sequential => "sequential",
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
    pub(super) description: &'static str,
    pub(super) pace: Pace,
    pub(super) defaults: Vec<(Axis, &'static [usize])>,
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
            Form::Classic | Form::Sequential => Engine::None,
            Form::Transactional => Engine::Software,
        };
        Self {
            family,
            name,
            form,
            engine,
            trial,
            description: "",
            pace: Pace::BackToBack,
            defaults: Vec::new(),
            axes,
            threads: 1..=if form == Form::Sequential {
                1
            } else {
                usize::MAX
            },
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

    /// Says on the page what the family does.
    pub fn described(self, description: &'static str) -> Self {
        Self {
            description,
            ..self
        }
    }

    /// Gives the family its own values along `axis`, for when no flag sets them: the baseline,
    /// then the others, of which `--quick` takes the last.
    pub fn by_default(mut self, axis: Axis, values: &'static [usize]) -> Self {
        self.defaults.push((axis, values));
        self
    }

    /// Judges the member by its tail latency when each thread is due to begin an operation every
    /// `interval`, and not by its throughput.
    pub fn paced(self, interval: Duration) -> Self {
        Self {
            pace: Pace::Every(interval),
            ..self
        }
    }

    pub(super) fn is_paced(&self) -> bool {
        self.pace != Pace::BackToBack
    }

    /// The setting at which this member runs when `wanted` is asked for.
    pub(super) fn fit(&self, wanted: Setting) -> Setting {
        let threads = wanted
            .threads()
            .clamp(*self.threads.start(), *self.threads.end());
        let unused = Axis::ALL
            .into_iter()
            .filter(|axis| !self.axes.contains(axis));
        let setting = unused.fold(wanted, |setting, axis| setting.with(axis, None));
        let objects = setting.get(Axis::Objects);
        setting.with(Axis::Threads, Some(threads)).with(
            Axis::Objects,
            objects.map(|count| count.max(setting.span())),
        )
    }
}
