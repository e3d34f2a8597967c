//! One self-contained HTML page of plots and tables.

use std::io::{self, Write};

use html_escape::encode_text;

use super::measure::Timing;
use super::row::Row;
use super::{Machine, plot, summary, table};

const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>hytm: transactions, locks and atomics compared</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 1240px; margin: auto; padding: 1em; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2em; }
svg { max-width: 100%; height: auto; }
p, ul { max-width: 60em; }
li { margin: .3em 0; }
nav a { display: inline-block; margin-right: 1em; white-space: nowrap; }
details { overflow-x: auto; }
summary { cursor: pointer; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
td, th { padding: .1em .7em; text-align: left; }
.figure { text-align: right; white-space: nowrap; }
.setting { background: #eee; }
.failure, .mark { color: #a00; font-weight: bold; }
</style>
<h1>Transactions, locks and atomics compared</h1>"#;

const HOW_TO_READ: &str = "Solid lines are classic forms and dashed lines transactional ones, which \
    run in software unless their name gives another policy. A thin level line is the sequential \
    program. A vertical bar spans the best and the worst run. Throughput and latency are on \
    logarithmic scales.";

pub fn write(
    out: &mut dyn Write,
    rows: &[Row],
    machine: &Machine,
    timing: Timing,
    failure: Option<&str>,
) -> io::Result<()> {
    writeln!(out, "{HEAD}")?;
    if let Some(failure) = failure.map(encode_text) {
        writeln!(out, r#"<p class="failure">Stopped early. {failure}"#)?;
    }
    let findings = summary::findings(rows);
    if !findings.is_empty() {
        writeln!(out, "<ul>")?;
        for summary::Finding { subject, text } in findings {
            let (subject, text) = (encode_text(subject), encode_text(&text));
            writeln!(out, "<li><strong>{subject}.</strong> {text}")?;
        }
        writeln!(out, "</ul>\n<p>{}", summary::HOW_JUDGED)?;
    }
    let machine = machine.to_string();
    writeln!(out, "<p><strong>{}</strong>", encode_text(&machine))?;
    writeln!(out, "<p>{timing} {HOW_TO_READ}\n<nav>")?;
    let families = || {
        rows.chunk_by(|a, b| a.member.family == b.member.family)
            .enumerate()
    };
    for (index, rows) in families() {
        writeln!(
            out,
            r##"<a href="#family-{index}">{}</a>"##,
            encode_text(rows[0].member.family)
        )?;
    }
    writeln!(out, "</nav>")?;
    for (index, rows) in families() {
        writeln!(
            out,
            r#"<h2 id="family-{index}">{}</h2>"#,
            encode_text(rows[0].member.family)
        )?;
        if !rows[0].member.description.is_empty() {
            writeln!(out, "<p>{}", encode_text(rows[0].member.description))?;
        }
        for group in plot::groups(&rows.iter().collect::<Vec<_>>()) {
            let (legend, plots) = group.pictures()?;
            writeln!(out, "<div>{legend}</div>\n<div>{}</div>", plots.concat())?;
        }
        write_table(out, rows)?;
    }
    writeln!(out, "</html>")
}

fn write_table(out: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    writeln!(out, "<details><summary>All figures</summary><table>")?;
    let headings = table::HEADINGS
        .map(|heading| format!(r#"<th class="figure">{heading}"#))
        .concat();
    for (setting, rows) in table::by_setting(rows) {
        writeln!(
            out,
            r#"<tr class="setting"><th colspan="2">{setting}{headings}<th>"#
        )?;
        for row @ Row {
            member,
            figures,
            note,
            ..
        } in rows
        {
            write!(
                out,
                "<tr><td>{}<td>{}",
                encode_text(member.name),
                member.form
            )?;
            for cell in figures.iter().flat_map(table::cells) {
                write!(out, r#"<td class="figure">{cell}"#)?;
            }
            let span = if figures.is_some() {
                1
            } else {
                1 + table::HEADINGS.len()
            };
            write!(out, r#"<td colspan="{span}">"#)?;
            if let Some(mark) = row.mark() {
                write!(out, r#"<span class="mark">{mark}</span>; "#)?;
            }
            writeln!(out, "{}", encode_text(note))?;
        }
    }
    writeln!(out, "</table></details>")
}
