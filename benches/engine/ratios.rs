//! The headline table: medians over rounds in which the contestants take turns.

use hytm_workbench::rounds::{ROUNDS, Rounds};

use crate::contestants::{Contestant, RUST_PEERS};
use crate::workload::ROWS;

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
        let rounds = Rounds::measure(names.len(), |at, count| contestants[at].time(row, count));
        let times: Vec<String> = (0..names.len())
            .map(|at| format!("{:.1}", rounds.nanoseconds(at)))
            .collect();
        let column = |name: &str| names.iter().position(|known| *known == name).unwrap();
        let lead = RUST_PEERS.map(|peer| rounds.ratio(column(peer), column("hytm")));
        println!(
            "| {row} | {} | {:.1} | {:.2} |",
            times.join(" | "),
            lead.into_iter().fold(f64::INFINITY, f64::min),
            rounds.ratio(column("hytm"), column("engine"))
        );
    }
}
