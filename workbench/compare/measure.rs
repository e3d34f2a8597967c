//! Makes the runs at one setting. Rivals take turns, so that a machine's drift hits them alike.

use std::fmt;
use std::time::Duration;

use hytm::Policy;

use super::row::{FAILED, Row};
use super::runner::Sample;
use super::{Engine, Hardware, Member, Runner, Setting};

const HARDWARE_TRIES: u32 = 3;

/// How long one measurement takes.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub runs: u32,
    pub run_time: Duration,
}

impl Timing {
    pub fn per_measurement(self, member: &Member) -> Duration {
        self.run_time * (self.runs + self.latency_runs(member))
    }

    fn latency_runs(self, member: &Member) -> u32 {
        if member.is_paced() { self.runs } else { 1 }
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { runs, run_time } = self;
        write!(
            f,
            "Each row is the median of {runs} runs of {run_time:?}; latency comes from one more, \
             or from as many again where operations are paced."
        )
    }
}

/// The members that are measured together, each at its nearest to one setting.
pub type Rivals<'a> = Vec<(&'a Member, Setting)>;

/// Returns a row for each rival that had a turn, and what went wrong if one failed.
pub fn measure<'a>(
    rivals: &Rivals<'a>,
    timing: Timing,
    hardware: &Hardware,
) -> (Vec<Row<'a>>, Option<String>) {
    let mut all: Vec<Runs> = Vec::new();
    let mut failure = None;
    'rounds: for round in 0..timing.runs {
        for (at, &(member, setting)) in rivals.iter().enumerate() {
            if round == 0 {
                all.push(Runs::default());
            }
            if let Err(cause) = all[at].take_turn(member, setting, timing, hardware) {
                let Member {
                    family, name, form, ..
                } = member;
                failure = Some(format!("{family}: {name} ({form}), {setting}: {cause}"));
                all[at].why_blank = Some(format!("{FAILED}: {cause}"));
                // Threads that a failure left behind would spoil every later figure.
                break 'rounds;
            }
        }
    }
    let row = |(runs, &(member, setting)): (Runs, _)| match runs.why_blank {
        Some(note) => Row::blank(member, setting, note),
        None => Row::new(member, setting, hardware, &runs.timed, &runs.samples),
    };
    (all.into_iter().zip(rivals).map(row).collect(), failure)
}

/// One rival's runs so far.
#[derive(Default)]
struct Runs {
    timed: Vec<Sample>,
    samples: Vec<Sample>,
    why_blank: Option<String>,
}

impl Runs {
    fn take_turn(
        &mut self,
        member: &Member,
        setting: Setting,
        timing: Timing,
        hardware: &Hardware,
    ) -> Result<(), String> {
        if self.why_blank.is_some() {
            return Ok(());
        }
        hytm::set_policy(match (member.engine, hardware) {
            (Engine::HardwareFirst, _) => Policy::hardware_first(HARDWARE_TRIES),
            (Engine::Adaptive, Hardware::Real | Hardware::Missing(_)) => Policy::adaptive(),
            _ => Policy::software_only(),
        });
        let run = |timed| Runner::sample(member.trial, setting, timing.run_time, timed);
        let why_not = match (member.engine, hardware) {
            (Engine::HardwareFirst | Engine::Elision, Hardware::Missing(reason)) => reason,
            (Engine::HardwareFirst | Engine::Elision, Hardware::Emulated) => {
                run(None)?;
                "RTM is emulated, so only the invariant was checked"
            }
            _ => {
                // The latency run goes first, and so warms up the others.
                if self.timed.len() < timing.latency_runs(member) as usize {
                    self.timed.push(run(Some(member.pace))?);
                }
                self.samples.push(run(None)?);
                return Ok(());
            }
        };
        self.why_blank = Some(format!("not available: {why_not}"));
        Ok(())
    }
}
