//! Makes the runs of one member at one setting, under the policy that it asks for.

use std::fmt;
use std::time::Duration;

use hytm::Policy;

use super::row::Row;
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

pub fn measure<'a>(
    member: &'a Member,
    setting: Setting,
    timing: Timing,
    hardware: &Hardware,
) -> Result<Row<'a>, String> {
    let run = |timed| Runner::sample(member.trial, setting, timing.run_time, timed);
    let unavailable = |why| Ok(Row::blank(member, setting, format!("not available: {why}")));

    hytm::set_policy(match (member.engine, hardware) {
        (Engine::HardwareFirst, _) => Policy::hardware_first(HARDWARE_TRIES),
        (Engine::Adaptive, Hardware::Real | Hardware::Missing(_)) => Policy::adaptive(),
        _ => Policy::software_only(),
    });
    match (member.engine, hardware) {
        (Engine::HardwareFirst | Engine::Elision, Hardware::Missing(reason)) => {
            return unavailable(reason.as_str());
        }
        (Engine::HardwareFirst | Engine::Elision, Hardware::Emulated) => {
            run(None)?;
            return unavailable("RTM is emulated, so only the invariant was checked");
        }
        _ => {}
    }

    // The latency runs go first, and so warm up the others.
    let repeat = |count, timed| {
        (0..count)
            .map(|_| run(timed))
            .collect::<Result<Vec<_>, _>>()
    };
    let timed = repeat(timing.latency_runs(member), Some(member.pace))?;
    let samples = repeat(timing.runs, None)?;
    Ok(Row::new(member, setting, hardware, &timed, &samples))
}
