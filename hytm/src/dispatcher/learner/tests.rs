//! The policies against scripted costs and aborts.

use super::script::*;
use super::trial::{BLOCK, LONGEST_STINT};
use crate::policy::{Budgets, Policy};

const NEVER: (f64, u32) = (0.0, OTHER);
const FAST: Load = Load::calm([30.0, 45.0, 60.0]);

/// A row from software's time, and the whole closure's speed over it. Doing only the commit in
/// hardware took 1.2 to 2.2 times as long as the whole.
fn row(software: f64, speed: f64, commit_only: f64) -> Load {
    Load::calm([software / speed, commit_only * software / speed, software])
}

/// The speeds were measured on an Ice Lake Xeon, of a path that lost and of one that won. The
/// chances of conflict, and software's own times, are chosen to give a spread of cases.
fn rows() -> Vec<(&'static str, Load)> {
    let conflicts = |chance| (chance, CONFLICT);
    vec![
        ("1 update, slow path", row(25.0, 0.45, 1.2)),
        ("2 updates, slow path", row(45.0, 0.7, 1.2)),
        ("8 updates, slow path", row(170.0, 1.0, 1.2)),
        ("32 updates, slow path", row(800.0, 1.3, 1.2)),
        ("sum, slow path", row(130.0, 0.27, 0.27)),
        ("1 update, pinned", row(25.0, 0.89, 1.2)),
        ("1 update", row(30.0, 1.2, 1.2)),
        ("1 update, quick software", row(12.0, 0.48, 1.2)),
        ("2 updates", row(55.0, 2.1, 1.4)),
        ("8 updates", row(170.0, 4.8, 1.8)),
        ("32 updates", row(800.0, 10.0, 2.2)),
        ("sum", row(130.0, 1.6, 1.6)),
        (
            "hash map",
            Load {
                spread: 0.95,
                ..row(90.0, 1.0 / 1.4, 0.9)
            },
        ),
        (
            "ordered map",
            Load {
                spread: 0.95,
                ..row(250.0, 1.0 / 1.3, 0.85)
            },
        ),
        ("strings", row(120.0, 1.0 / 1.3, 0.9)),
        (
            "contended counter",
            row(60.0, 0.8, 1.0).aborting(conflicts(0.3), conflicts(0.25)),
        ),
        (
            "hot counter",
            row(60.0, 1.2, 1.2).aborting(conflicts(0.8), conflicts(0.6)),
        ),
        (
            "8 updates, 2 threads",
            row(400.0, 4.0, 1.8).aborting(conflicts(0.05), conflicts(0.03)),
        ),
        (
            "32 updates, 2 threads",
            row(1600.0, 5.0, 2.2).aborting(conflicts(0.4), conflicts(0.2)),
        ),
        (
            "128 updates, 2 threads",
            row(6000.0, 8.0, 2.2).aborting(conflicts(0.9), conflicts(0.7)),
        ),
        (
            "writes 512 lines",
            row(12e3, 10.0, 2.2).aborting((0.05, CAPACITY), (0.05, CAPACITY)),
        ),
        (
            "writes 1,024 lines",
            row(25e3, 10.0, 2.2).aborting((1.0, CAPACITY), (1.0, CAPACITY)),
        ),
        (
            "reads 1,024 lines",
            row(2e3, 1.6, 1.6).aborting((0.2, CAPACITY), NEVER),
        ),
        (
            "reads 2,048 lines",
            row(4e3, 1.6, 1.6).aborting((0.82, CAPACITY), NEVER),
        ),
        (
            "system calls",
            Load::calm([250.0, 250.0, 370.0]).aborting((1.0, OTHER), NEVER),
        ),
        ("takes back a write", FAST.aborting((1.0, RETRIED), NEVER)),
    ]
}

#[test]
fn the_default_is_within_a_tenth_of_the_better_fixed_policy() {
    for (name, load) in rows() {
        let each = |policy, seed, count| {
            Script::new(policy, seed).run(&load, count).nanos / f64::from(count)
        };
        let fixed = [Policy::software_only(), Policy::hardware_first(3)];
        let best = fixed.map(|policy| each(policy, 0, 20_000));
        for seed in 1..=2 {
            // From a cold start, so the learning is paid for.
            let ratio = each(Policy::adaptive(), seed, 200_000) / best[0].min(best[1]);
            assert!(ratio < 1.1, "{name}: {ratio}");
        }
    }
}

#[test]
fn each_way_is_chosen_where_it_is_cheapest() {
    for (way, nanos) in [[30., 45., 60.], [60., 30., 45.], [45., 60., 30.]]
        .into_iter()
        .enumerate()
    {
        let totals = Script::new(Policy::adaptive(), 0).run(&Load::calm(nanos), 50_000);
        assert!(totals.commits[way] > 49_000, "{totals:?}");
    }
}

#[test]
fn a_closure_that_cannot_run_in_hardware_commits_there() {
    for status in [OTHER, CAPACITY, RETRIED] {
        let load = FAST.aborting((1.0, status), NEVER);
        let totals = Script::new(Policy::adaptive(), 0).run(&load, 50_000);
        assert!(
            totals.commits[1] > 49_000 && totals.aborts[0] < 250,
            "{totals:?}"
        );
    }
}

#[test]
fn sparse_transactions_stay_in_hardware() {
    for cold in [0.15, 0.8] {
        // Software would be the faster by these times.
        let load = Load {
            gap: 200e3,
            cold,
            ..Load::calm([300.0, 300.0, 200.0])
        };
        let totals = Script::new(Policy::adaptive(), 0).run(&load, 20_000);
        assert!(totals.commits[0] > 19_900, "{totals:?}");
    }
}

#[test]
fn a_site_returns_to_hardware_when_that_pays_again() {
    let always = |status| FAST.aborting((1.0, status), (1.0, status));
    let longest_stint = LONGEST_STINT as u32 + 3 * BLOCK;
    for (spell, patience) in [
        (Load::calm([90.0, 90.0, 60.0]), longest_stint),
        (always(CONFLICT), longest_stint),
        (always(RETRIED), 256),
        (always(CAPACITY), 8192),
    ] {
        let mut script = Script::new(Policy::adaptive(), 0);
        assert!(script.run(&spell, 100_000).commits[2] > 99_000);
        script.run(&FAST, patience);
        let totals = script.run(&FAST, 10_000);
        assert!(totals.commits[0] > 9_800, "{spell:?}: {totals:?}");
    }
}

#[test]
fn a_site_leaves_hardware_when_that_stops_paying() {
    let mut script = Script::new(Policy::adaptive(), 0);
    let dear = Load::calm([90.0, 90.0, 60.0]);
    script.run(&FAST, 100_000);
    script.run(&dear, LONGEST_STINT as u32);
    assert!(script.run(&dear, 10_000).commits[2] > 9_800);
}

#[test]
fn contention_that_sets_in_is_timed_without_waiting_for_the_stint() {
    let mut script = Script::new(Policy::adaptive(), 0);
    script.run(&FAST, 200_000);
    let contended = FAST.aborting((0.6, CONFLICT), (0.6, CONFLICT));
    script.run(&contended, 20_000);
    assert!(script.run(&contended, 10_000).commits[2] > 9_700);
}

#[test]
fn a_burst_of_contention_costs_only_a_pause() {
    let mut script = Script::new(Policy::adaptive(), 0);
    script.run(&FAST, 1000);
    let burst = script.run(&FAST.aborting((1.0, CONFLICT), (1.0, OWNED_STATUS)), 1000);
    assert!(burst.aborts[0] < 40 && burst.aborts[1] < 40, "{burst:?}");
    script.run(&FAST, 256);
    assert!(script.run(&FAST, 1000).commits[0] > 990);
}

#[test]
fn each_cause_has_its_own_budget() {
    let tries = |policy, status| {
        let load = FAST.aborting((1.0, status), (1.0, status));
        let totals = Script::new(policy, 0).run(&load, 1);
        assert_eq!(
            (totals.commits, totals.aborts[1]),
            ([0, 0, 1], totals.aborts[0])
        );
        totals.aborts[0]
    };
    let patient = Budgets {
        conflict_tries: 6,
        other_tries: 4,
        ..Budgets::default()
    };
    for (policy, expected) in [
        (Policy::adaptive(), [3, 3, 1, 2, 1]),
        (Policy::adaptive_with(patient), [6, 6, 1, 4, 1]),
        (Policy::hardware_first(5), [5, 5, 5, 5, 1]),
        (Policy::software_only(), [0; 5]),
    ] {
        let statuses = [CONFLICT, OWNED_STATUS, CAPACITY, OTHER, RETRIED];
        assert_eq!(statuses.map(|status| tries(policy, status)), expected);
    }
}

#[test]
fn the_longest_pauses_are_obeyed() {
    let brief = Budgets {
        longest_contended_pause: 9,
        longest_unfit_pause: 19,
        ..Budgets::default()
    };
    for (status, tries) in [(RETRIED, 100), (CAPACITY, 50)] {
        let mut script = Script::new(Policy::adaptive_with(brief), 0);
        let load = FAST.aborting((1.0, status), NEVER);
        script.run(&load, 500);
        assert_eq!(script.run(&load, 1000).aborts[0], tries);
    }
}

#[test]
fn hardware_first_learns_nothing() {
    let mut script = Script::new(Policy::hardware_first(2), 0);
    let unfit = script.run(&FAST.aborting((1.0, CAPACITY), NEVER), 1000);
    assert_eq!(unfit.aborts[0], 2000);
    let dear = script.run(&Load::calm([900.0, 90.0, 9.0]), 10_000);
    assert_eq!(dear.commits[0], 10_000);
}
