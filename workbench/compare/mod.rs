//! The harness behind `cargo bench --bench compare`. The members are in `benches/compare/`.

mod machine;
mod measure;
mod member;
mod options;
mod page;
mod plot;
mod row;
mod runner;
mod scale;
mod series;
mod setting;
mod stopwatch;
mod summary;
mod table;
mod tally;
#[cfg(test)]
mod tests;
mod worker;

use std::error::Error;
use std::io::Write;
use std::path::Path;

pub use machine::{Hardware, Machine};
pub use member::{Engine, Form, Member, Trial};
pub use options::Options;
pub use row::{Figures, jain_index};
pub use runner::Runner;
pub use setting::{Axis, MAX_SPAN, Setting};
pub use tally::Tally;
pub use worker::{Choice, Worker};

use crate::output::OutputFile;
use crate::progress::Progress;
use measure::{Rivals, measure};
use row::Row;

/// Measures the members that `options` select, prints the tables and writes the files.
///
/// A run that fails ends the measuring, and is returned as an error once the files are written.
pub fn run(
    members: &[Member],
    options: &Options,
    machine: &Machine,
    default_page: &Path,
    out: &mut dyn Write,
) -> Result<(), Box<dyn Error>> {
    let members = options.select(members)?;
    if options.list {
        for member in members {
            writeln!(out, "{}: {} ({})", member.family, member.name, member.form)?;
        }
        return Ok(());
    }
    let plans = members
        .chunk_by(|a, b| a.family == b.family)
        .map(|family| Ok(plan(family, &options.settings(machine.cores, family[0])?)))
        .collect::<Result<Vec<_>, String>>()?;
    let page_path = options.html.as_deref().unwrap_or(default_page);
    let taken = [
        ("the HTML page", Some(page_path)),
        ("the --csv file", options.csv.as_deref()),
    ];
    let page = OutputFile::reserve(page_path, &[])?;
    let csv = options
        .csv
        .as_ref()
        .map(|path| OutputFile::reserve(path, &taken[..1]))
        .transpose()?;
    let svg = options
        .svg
        .as_ref()
        .map(|path| OutputFile::reserve(path, &taken))
        .transpose()?;

    let timing = options.timing();
    let measurements = || plans.iter().flatten().flatten();
    let count = measurements().count();
    let seconds: f64 = measurements()
        .map(|(member, _)| timing.per_measurement(member).as_secs_f64())
        .sum();
    writeln!(
        out,
        "{machine}\n{timing}\n{count} measurements, about {seconds:.0} s"
    )?;

    let progress = Progress::new("measuring", count);
    let mut rows = Vec::new();
    let mut failure = None;
    for plan in plans {
        let first = rows.len();
        for rivals in plan {
            let measured;
            (measured, failure) = measure(&rivals, timing, &machine.hardware);
            rows.extend(measured.into_iter().inspect(|_| progress.advance()));
            if failure.is_some() {
                break;
            }
        }
        progress.clear_line();
        table::print(out, &rows[first..])?;
        if failure.is_some() {
            break;
        }
    }
    for summary::Finding { subject, text } in summary::findings(&rows) {
        writeln!(out, "\n{subject}. {text}")?;
    }
    if failure.is_none() {
        writeln!(out, "\nEvery run kept its invariant.")?;
    }

    if let Some(file) = csv {
        file.write(|out| table::write_csv(out, &rows))?;
    }
    if let Some(file) = svg {
        let first_family: Vec<&Row> = rows
            .iter()
            .filter(|row| row.member.family == members[0].family)
            .collect();
        file.write(|out| out.write_all(plot::standalone(&first_family, machine)?.as_bytes()))?;
    }
    page.write(|out| page::write(out, &rows, machine, timing, failure.as_deref()))?;
    writeln!(out, "Plots: {}", page_path.display())?;
    failure.map_or(Ok(()), |failure| Err(failure.into()))
}

/// One family's measurements, each once, grouped by the setting that asked for it.
fn plan<'a>(family: &[&'a Member], settings: &[Setting]) -> Vec<Rivals<'a>> {
    let mut plan: Vec<Rivals> = Vec::new();
    for &wanted in settings {
        let is_new = |&(member, setting): &(&Member, Setting)| {
            let mut planned = plan.iter().flatten();
            !planned.any(|&(other, at)| at == setting && std::ptr::eq(other, member))
        };
        let fitted = family.iter().map(|&member| (member, member.fit(wanted)));
        plan.push(fitted.filter(is_new).collect());
    }
    plan
}
