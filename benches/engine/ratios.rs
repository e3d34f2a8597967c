//! The headline table: medians over rounds in which the contestants take turns.

use std::time::Duration;

use crate::contestants::{Contestant, RUST_PEERS};
use crate::workload::{ROWS, Row};

const ROUNDS: usize = 15;
/// Several scheduler slices, so that threads beyond the core count really interleave.
const SAMPLE: Duration = Duration::from_millis(50);

/// Prints the rows whose names contain `filter`, as a Markdown table.
pub fn report(contestants: &[Contestant], filter: &str) {
    let names: Vec<&str> = contestants
        .iter()
        .map(|contestant| contestant.name)
        .collect();
    match hytm::hardware() {
        Ok(()) => println!("hytm may use RTM in this run."),
        Err(reason) => println!("hytm runs in software: {reason}."),
    }
    println!("Nanoseconds per transaction, median of {ROUNDS} rounds.\n");
    println!(
        "| workload_threads | {} | best Rust peer / hytm | hytm / engine |",
        names.join(" | ")
    );
    println!("| --- |{}", " ---: |".repeat(names.len() + 2));
    for row in ROWS
        .into_iter()
        .filter(|row| row.to_string().contains(filter))
    {
        let rounds = measure(contestants, row);
        let times: Vec<String> = (0..names.len())
            .map(|column| format!("{:.1}", median(&rounds, |round| round[column])))
            .collect();
        let of = |round: &[f64], name: &str| {
            round[names.iter().position(|known| *known == name).unwrap()]
        };
        let ratio_to = |name: &str| median(&rounds, |round| of(round, name) / of(round, "hytm"));
        let lead = RUST_PEERS
            .map(ratio_to)
            .into_iter()
            .fold(f64::INFINITY, f64::min);
        println!(
            "| {row} | {} | {lead:.1} | {:.2} |",
            times.join(" | "),
            1.0 / ratio_to("engine")
        );
    }
}

/// Nanoseconds per transaction, by round and then by contestant.
fn measure(contestants: &[Contestant], row: Row) -> Vec<Vec<f64>> {
    let counts: Vec<u64> = contestants
        .iter()
        .map(|contestant| calibrate(contestant, row))
        .collect();
    let sample = |(contestant, &count): (&Contestant, &u64)| {
        contestant.time(row, count).as_nanos() as f64 / count as f64
    };
    (0..ROUNDS)
        .map(|_| contestants.iter().zip(&counts).map(sample).collect())
        .collect()
}

/// About how many transactions fill a sample.
fn calibrate(contestant: &Contestant, row: Row) -> u64 {
    let mut count = 1000;
    loop {
        let elapsed = contestant.time(row, count);
        if elapsed > SAMPLE / 3 {
            return ((count as f64 * SAMPLE.div_duration_f64(elapsed)) as u64).max(1000);
        }
        count *= 2;
    }
}

fn median(rounds: &[Vec<f64>], figure: impl Fn(&[f64]) -> f64) -> f64 {
    let mut figures: Vec<f64> = rounds.iter().map(|round| figure(round)).collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
