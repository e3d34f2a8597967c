//! The three policies side by side, on a processor with RTM.
//!
//! `cargo bench --bench policies -- FILTER` runs the rows whose names contain `FILTER`, and prints a
//! Markdown table. `--check` runs every row briefly, anywhere, and checks its results untimed.

mod rows;

use std::cell::Cell;

use clap::Parser;
use hytm::{Policy, Stats, set_policy, stats};
use hytm_workbench::rounds::{ROUNDS, Rounds};

use rows::{ROWS, Workload};

const THREADS: [u64; 2] = [1, 2];
const SOFTWARE: usize = 0;
const HARDWARE_FIRST: usize = 1;
const DEFAULT: usize = 2;

/// Times the software-only, hardware-first and default policies.
#[derive(Parser)]
struct Options {
    /// Run only the rows whose names contain this
    #[arg(default_value = "")]
    filter: String,
    /// Run a few transactions of each row under each policy, and time nothing
    #[arg(long)]
    check: bool,
    /// Passed by `cargo bench`; without it, `--check` is implied
    #[arg(long, hide = true)]
    bench: bool,
}

fn policies() -> [Policy; 3] {
    [
        Policy::software_only(),
        Policy::hardware_first(3),
        Policy::adaptive(),
    ]
}

fn main() {
    let options = Options::parse();
    let rows: Vec<_> = ROWS
        .iter()
        .flat_map(|&(name, workload)| {
            THREADS.map(|threads| (format!("{name}/{threads}"), workload, threads))
        })
        .filter(|(name, ..)| name.contains(&options.filter))
        .collect();
    if rows.is_empty() {
        let names = ROWS.map(|(name, _)| name).join(", ");
        eprintln!(
            "no row's name contains {:?}; the workloads are {names}",
            options.filter
        );
        std::process::exit(2);
    }
    if options.check || !options.bench {
        for (_, workload, threads) in &rows {
            for policy in policies() {
                set_policy(policy);
                workload(*threads, 20);
            }
        }
        println!("{} rows gave the right results.\n{}", rows.len(), stats());
    } else if let Err(reason) = hytm::hardware() {
        println!("Nothing was timed, because there is no RTM to use: {reason}.");
        println!("Without it, all three policies run the same software path.");
    } else if hytm_testkit::is_emulated() {
        println!("Nothing was timed, because this RTM is emulated.");
    } else {
        println!(
            "Nanoseconds per transaction, median of {ROUNDS} rounds. Ratios above 1 are slower.\n"
        );
        println!(
            "| workload/threads | software only | hardware first | default | default / software \
             | default / better fixed | hardware first: whole, commit only | default: whole, commit only |"
        );
        println!("| --- |{}", " ---: |".repeat(7));
        for (name, workload, threads) in rows {
            report(&name, workload, threads);
        }
    }
}

fn report(name: &str, workload: Workload, threads: u64) {
    let commits = [const { Cell::new([0; 3]) }; 3];
    let rounds = Rounds::measure(3, |at, count| {
        set_policy(policies()[at]);
        let (elapsed, work) = workload(threads, count);
        let (earlier, more) = (commits[at].get(), by_way(&work));
        commits[at].set([0, 1, 2].map(|way| earlier[way] + more[way]));
        elapsed
    });
    let [software, first, default] = [0, 1, 2].map(|at| rounds.nanoseconds(at));
    let over_software = rounds.ratio(DEFAULT, SOFTWARE);
    let over_better = over_software.max(rounds.ratio(DEFAULT, HARDWARE_FIRST));
    let [first_shares, default_shares] = [HARDWARE_FIRST, DEFAULT].map(|at| {
        let counts = commits[at].get();
        let percent = |way: usize| 100 * counts[way] / counts.iter().sum::<u64>();
        format!("{}%, {}%", percent(0), percent(1))
    });
    println!(
        "| {name} | {software:.1} | {first:.1} | {default:.1} | {over_software:.2} \
         | {over_better:.2} | {first_shares} | {default_shares} |"
    );
}

fn by_way(work: &Stats) -> [u64; 3] {
    [
        work.whole_hardware_commits(),
        work.commit_only_hardware_commits,
        work.software_commits,
    ]
}
