//! Compares every primitive in both forms, and plain transactions beside well-known locks.
//!
//! Each module lists a family's members and their workloads. The harness is in
//! `workbench/compare/`, and `docs/comparison.md` describes the method.

mod elementary;
mod elision;
mod guarded;
mod kmeans;
mod locks;
mod nonblocking;
mod section;
mod sets;
mod several;
mod travel;
mod waiting;

use std::path::Path;
use std::process::ExitCode;
use std::{env, io};

use clap::Parser;
use hytm_workbench::compare::{self, Axis, Engine, Form, Machine, Member, Options, Trial};

fn main() -> ExitCode {
    // `cargo bench` passes `--bench`; `cargo test --benches` passes nothing, and wants a brief run.
    let options = match env::args_os().len() {
        1 => Options::parse_from(["compare", "--threads=2", "--millis=1", "--runs=1"]),
        _ => Options::parse(),
    };
    let members = [
        section::members(),
        several::members(),
        travel::members(),
        kmeans::members(),
        elementary::members(),
        locks::members(),
        waiting::members(),
        guarded::members(),
        nonblocking::members(),
        sets::members(),
    ];
    let page = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("compare.html");
    match compare::run(
        &members.concat(),
        &options,
        &Machine::detect(),
        &page,
        &mut io::stdout(),
    ) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("compare: {error}");
            ExitCode::FAILURE
        }
    }
}

/// A family's name, and the axes besides threads that the members at hand respond to.
#[derive(Clone, Copy)]
struct Family(&'static str, &'static [Axis]);

impl Family {
    fn classic(self, name: &'static str, trial: Trial) -> Member {
        Member::new(self.0, name, Form::Classic, self.1, trial)
    }

    fn transactional(self, name: &'static str, trial: Trial) -> Member {
        Member::new(self.0, name, Form::Transactional, self.1, trial)
    }

    fn sequential(self, trial: Trial) -> Member {
        Member::new(
            self.0,
            "no synchronization",
            Form::Sequential,
            self.1,
            trial,
        )
    }

    /// One transactional program under each policy.
    fn policies(self, trial: Trial) -> [Member; 3] {
        [
            ("software transaction", Engine::Software),
            ("hardware-first transaction", Engine::HardwareFirst),
            ("adaptive transaction", Engine::Adaptive),
        ]
        .map(|(name, engine)| self.transactional(name, trial).on(engine))
    }

    fn twins(self, name: &'static str, classic: Trial, transactional: Trial) -> [Member; 2] {
        [
            self.classic(name, classic),
            self.transactional(name, transactional),
        ]
    }
}
