//! A few sentences on what won where.

use super::row::{MOSTLY_SOFTWARE, Row};
use super::{Figures, Form, table};

pub const HOW_JUDGED: &str = "Classic forms are built on locks or atomics. At each setting the best \
    transaction meets the best classic form, or a primitive meets its twin. A side wins only if its \
    worst run beat the other's best, so some settings have no winner.";

#[derive(Debug)]
pub struct Finding {
    pub subject: &'static str,
    pub text: String,
}

/// A row that has figures.
#[derive(Clone, Copy)]
struct Entrant<'a> {
    row: &'a Row<'a>,
    figures: &'a Figures,
}

impl<'a> Entrant<'a> {
    fn all(rows: impl IntoIterator<Item = &'a Row<'a>>, form: Form) -> impl Iterator<Item = Self> {
        let of_form = rows.into_iter().filter(move |row| row.member.form == form);
        of_form.filter_map(|row| {
            Some(Self {
                row,
                figures: row.figures.as_ref()?,
            })
        })
    }

    fn best(rows: impl IntoIterator<Item = &'a Row<'a>>, form: Form) -> Option<Self> {
        Self::all(rows, form).max_by(|a, b| a.scores()[1].total_cmp(&b.scores()[1]))
    }

    /// The worst, median and best run. More is better.
    fn scores(self) -> [f64; 3] {
        if self.row.member.is_paced() {
            let [best, median, worst] = self.figures.tail;
            [worst, median, best].map(|time| time.max(1.0).recip())
        } else {
            self.figures.throughput
        }
    }

    fn lead_over(self, other: Self) -> f64 {
        self.scores()[1] / other.scores()[1]
    }

    fn name(self) -> String {
        let name = self.row.member.name;
        match self.figures.is_mostly_software() {
            true => format!("\"{name}\" ({MOSTLY_SOFTWARE})"),
            false => format!("\"{name}\""),
        }
    }
}

/// A transactional entrant and a classic one, at one setting.
type Contest<'a> = [Entrant<'a>; 2];

/// One finding for each family that sets transactions against other means, and one for all twins.
pub fn findings(rows: &[Row]) -> Vec<Finding> {
    let (mut findings, mut twins) = (Vec::new(), Vec::new());
    for family in rows.chunk_by(|a, b| a.member.family == b.member.family) {
        let settings = table::by_setting(family);
        let pairs: Vec<_> = settings
            .iter()
            .flat_map(|(_, rows)| twins_among(rows))
            .collect();
        if !pairs.is_empty() {
            // Such a family's members do different jobs, so its best two would be no rivals.
            twins.extend(pairs);
            continue;
        }
        let best_two = |rows: &[_]| {
            let best = |form| Entrant::best(rows.iter().copied(), form);
            Some([best(Form::Transactional)?, best(Form::Classic)?])
        };
        let contests: Vec<_> = settings
            .iter()
            .filter_map(|(_, rows)| best_two(rows))
            .collect();
        if !contests.is_empty() {
            findings.push(Finding {
                subject: family[0].member.family,
                text: verdict(&contests, "setting")
                    + &against_sequential(family).unwrap_or_default(),
            });
        }
    }
    if !twins.is_empty() {
        findings.push(Finding {
            subject: "Primitives and their twins",
            text: verdict(&twins, "pairing"),
        });
    }
    findings
}

fn twins_among<'a>(rows: &[&'a Row<'a>]) -> Vec<Contest<'a>> {
    let all = |form| Entrant::all(rows.iter().copied(), form);
    let with_twin = |twin: Entrant<'a>| {
        let classic = all(Form::Classic).find(|it| it.row.member.name == twin.row.member.name)?;
        Some([twin, classic])
    };
    all(Form::Transactional).filter_map(with_twin).collect()
}

fn verdict(contests: &[Contest], unit: &str) -> String {
    let total = contests.len();
    let of_total = format!("of {total} {unit}{}", if total == 1 { "" } else { "s" });
    let sentence = |(side, who): (usize, &str)| {
        let wins: Vec<_> = contests
            .iter()
            .map(|contest| (contest[side], contest[1 - side]))
            .filter(|(winner, loser)| winner.scores()[0] > loser.scores()[2])
            .collect();
        let &(winner, loser) = wins
            .iter()
            .max_by(|a, b| a.0.lead_over(a.1).total_cmp(&b.0.lead_over(b.1)))?;
        let (count, setting) = (wins.len(), winner.row.setting);
        let most = if count == 1 { "" } else { "most clearly " };
        let margin = margin(winner, loser);
        Some((
            count,
            format!("{who} won {count} {of_total}, {most}at {setting}: {margin}."),
        ))
    };
    let sides = [(0, "Transactions"), (1, "Classic forms")];
    let mut sentences: Vec<_> = sides.into_iter().filter_map(sentence).collect();
    sentences.sort_by_key(|&(count, _)| total - count);
    match &sentences[..] {
        [] => format!("Neither side won any {of_total}: the runs overlap."),
        _ => Vec::from_iter(sentences.into_iter().map(|(_, text)| text)).join(" "),
    }
}

fn margin(winner: Entrant, loser: Entrant) -> String {
    let rival = match winner.row.member.name == loser.row.member.name {
        true => format!("its {} form", loser.row.member.form),
        false => loser.name(),
    };
    let name = winner.name();
    if winner.row.member.is_paced() {
        let [short, long] = [winner, loser].map(|it| table::time(it.figures.tail[1]));
        format!("the 99th percentile of latency was {short} for {name} and {long} for {rival}")
    } else {
        format!(
            "{name} was {} times as fast as {rival}",
            factor(winner.lead_over(loser))
        )
    }
}

fn against_sequential(family: &[Row]) -> Option<String> {
    let sequential = Entrant::best(family, Form::Sequential)?;
    let lead = |form| Some(factor(Entrant::best(family, form)?.lead_over(sequential)));
    Some(format!(
        " At best, transactions ran at {} times the sequential speed and classic forms at {}.",
        lead(Form::Transactional)?,
        lead(Form::Classic)?
    ))
}

fn factor(ratio: f64) -> String {
    match ratio {
        ..1.1 => format!("{ratio:.2}"),
        ..10.0 => format!("{ratio:.1}"),
        _ => format!("{ratio:.0}"),
    }
}
