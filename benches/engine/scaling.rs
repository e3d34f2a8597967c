//! How throughput changes with the number of threads.

use hytm_workbench::rounds::{ROUNDS, Rounds};

use crate::contestants::Contestant;
use crate::workload::{Row, Workload};

const PAIRS: [[Row; 2]; 2] = [
    [Row(Workload::Disjoint, 1), Row(Workload::Disjoint, 2)],
    [Row(Workload::Transfer, 2), Row(Workload::Transfer, 8)],
];

pub fn report(contestants: &[Contestant]) {
    println!("Throughput of one row over another's, median of {ROUNDS} rounds.");
    for rows in PAIRS {
        print!("{} / {}:", rows[1], rows[0]);
        for contestant in contestants {
            let rounds = Rounds::measure(2, |at, count| contestant.time(rows[at], count));
            print!("  {} {:.2}", contestant.name, rounds.ratio(0, 1));
        }
        println!();
    }
}
