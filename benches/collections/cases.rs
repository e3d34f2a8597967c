//! What is measured, in a form that serves both criterion and the table of ratios.

use std::time::Duration;

use criterion::{Criterion, SamplingMode};
use hytm_workbench::rounds::{ROUNDS, Rounds};

pub const THREADS: [u64; 3] = [1, 2, 8];

struct Contestant {
    name: &'static str,
    /// Times so many operations.
    timer: Box<dyn Fn(u64) -> Duration>,
}

/// Workloads by name, each with its contestants. Ours comes first.
#[derive(Default)]
pub struct Cases(Vec<(String, Vec<Contestant>)>);

impl Cases {
    pub fn add(
        &mut self,
        case: String,
        name: &'static str,
        timer: impl Fn(u64) -> Duration + 'static,
    ) {
        let contestant = Contestant {
            name,
            timer: Box::new(timer),
        };
        match self.0.iter_mut().find(|(known, _)| *known == case) {
            Some((_, contestants)) => contestants.push(contestant),
            None => self.0.push((case, vec![contestant])),
        }
    }

    pub fn bench(&self, criterion: &mut Criterion) {
        for (case, contestants) in &self.0 {
            let mut group = criterion.benchmark_group(case);
            // Long samples only, so that the threads overlap for most of each.
            group.sampling_mode(SamplingMode::Flat);
            for Contestant { name, timer } in contestants {
                group.bench_function(*name, |bencher| bencher.iter_custom(timer));
            }
        }
    }

    pub fn report_ratios(&self, filter: &str) {
        println!(
            "Nanoseconds per operation (and our time over theirs), median of {ROUNDS} rounds."
        );
        for (case, contestants) in self.0.iter().filter(|(case, _)| case.contains(filter)) {
            let rounds = Rounds::measure(contestants.len(), |at, count| {
                (contestants[at].timer)(count)
            });
            print!("{case:48}");
            for (at, Contestant { name, .. }) in contestants.iter().enumerate() {
                print!("  {name} {:.0}", rounds.nanoseconds(at));
                if at > 0 {
                    print!(" ({:.2})", rounds.ratio(0, at));
                }
            }
            println!();
        }
    }
}
