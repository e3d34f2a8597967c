//! The rows as text and as CSV.

use std::io::{self, Write};

use super::row::{MOSTLY_SOFTWARE, Row};
use super::{Axis, Figures, Setting};

pub const HEADINGS: [&str; 7] = [
    "Mops/s", "spread", "p50", "p99", "p99.9", "fairness", "aborts",
];

/// The figures under [`HEADINGS`].
pub fn cells(figures: &Figures) -> [String; 7] {
    let [slowest, median, fastest] = figures.throughput;
    let [p50, p99, p999, _] = figures.latency.map(|nanoseconds| time(nanoseconds as f64));
    [
        three_digits(median / 1e6),
        format!("{:.0}%", (fastest - slowest) / median * 100.0),
        p50,
        p99,
        p999,
        format!("{:.2}", figures.fairness),
        figures
            .abort_rate
            .map_or("-".into(), |rate| format!("{:.1}%", rate * 100.0)),
    ]
}

fn three_digits(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{value:.decimals$}")
}

pub fn time(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e3 => format!("{nanoseconds:.0} ns"),
        ..1e6 => format!("{} us", three_digits(nanoseconds / 1e3)),
        _ => format!("{} ms", three_digits(nanoseconds / 1e6)),
    }
}

/// Groups rows by setting, in order of first appearance.
pub fn by_setting<'r, 'a>(rows: &'r [Row<'a>]) -> Vec<(Setting, Vec<&'r Row<'a>>)> {
    let mut groups: Vec<(Setting, Vec<_>)> = Vec::new();
    for row in rows {
        match groups
            .iter_mut()
            .find(|(setting, _)| *setting == row.setting)
        {
            Some((_, group)) => group.push(row),
            None => groups.push((row.setting, vec![row])),
        }
    }
    groups
}

/// Prints one family, with a table for each setting.
pub fn print(out: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    let width = rows
        .iter()
        .map(|row| row.member.name.len())
        .max()
        .unwrap_or(0)
        .max(6);
    let columns = |cells: [&str; 7]| cells.map(|cell| format!("{cell:>8}")).join(" ");
    for (setting, rows) in by_setting(rows) {
        writeln!(out, "\n{}: {setting}", rows[0].member.family)?;
        writeln!(
            out,
            "  {:width$}  {:13} {}",
            "member",
            "form",
            columns(HEADINGS)
        )?;
        for row @ Row {
            member, figures, ..
        } in rows
        {
            let mark = row
                .mark()
                .map_or(String::new(), |mark| format!("! {mark}; "));
            let figures = figures.as_ref().map(cells);
            let figures = figures.map_or(String::new(), |cells| {
                columns(cells.each_ref().map(String::as_str))
            });
            let line = format!(
                "  {:width$}  {:13} {figures}  {mark}{}",
                member.name, member.form, row.note
            );
            writeln!(out, "{}", line.trim_end())?;
        }
    }
    Ok(())
}

pub fn write_csv(out: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    const IDENTITY: [&str; 7] = [
        "family",
        "member",
        "form",
        "threads",
        "objects",
        "read_percent",
        "length",
    ];
    const FIGURES: [&str; 9] = [
        "ops_per_second",
        "ops_per_second_min",
        "ops_per_second_max",
        "p50_ns",
        "p99_ns",
        "p999_ns",
        "max_ns",
        "fairness",
        "abort_rate",
    ];
    // Scripts may read columns by position, so a new one goes at the end.
    const REST: [&str; 4] = ["note", "span", "hardware_write_share", "mark"];
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(IDENTITY.iter().chain(&FIGURES).chain(&REST))?;
    for Row {
        member,
        setting,
        figures,
        note,
    } in rows
    {
        let mut record = vec![
            member.family.to_owned(),
            member.name.to_owned(),
            member.form.to_string(),
        ];
        let [axes @ .., span] = Axis::ALL.map(|axis| {
            setting
                .get(axis)
                .map_or(String::new(), |value| value.to_string())
        });
        record.extend(axes);
        if let Some(figures) = figures {
            let [slowest, median, fastest] = figures.throughput;
            record.extend([median, slowest, fastest].map(|rate| format!("{rate:.0}")));
            record.extend(figures.latency.map(|nanoseconds| nanoseconds.to_string()));
            record.push(format!("{:.4}", figures.fairness));
            record.extend(figures.abort_rate.map(|rate| format!("{rate:.6}")));
        }
        record.resize(IDENTITY.len() + FIGURES.len(), String::new());
        let share = figures.as_ref().and_then(|figures| figures.hardware_share);
        let is_marked = figures.as_ref().is_some_and(Figures::is_mostly_software);
        record.extend([
            note.clone(),
            span,
            share.map_or(String::new(), |share| format!("{share:.4}")),
            if is_marked { MOSTLY_SOFTWARE } else { "" }.into(),
        ]);
        csv.write_record(record)?;
    }
    csv.flush()
}
