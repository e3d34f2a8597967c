//! The hardware path and the dispatcher.
//!
//! The ignored tests need RTM, emulated or real, and the process to themselves: they change the
//! policy and compare process-wide statistics. `tests/hardware/main.rs` has the rules that they follow.

use std::pin::pin;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, thread};

use hytm::{
    NoHardware, Policy, Stats, TVar, abort, atomically, atomically_async, guard, hardware,
    optionally, retry, set_policy, stats, try_atomically,
};
use hytm_stm::dispatch::Step;
use hytm_testkit::{is_emulated, scaled};

use crate::asynchronous::{Alarm, poll};
use crate::freeze::{STEPS, while_frozen};
use crate::support::{Census, OnDrop, amid, guarded, panic_message, set};

fn measure(policy: Policy, work: impl FnOnce()) -> Stats {
    set_policy(policy);
    let _restore = OnDrop(|| set_policy(Policy::default()));
    let before = stats();
    guarded(work);
    stats().since(&before)
}

fn insisting(work: impl FnOnce()) -> Stats {
    assert_eq!(hardware(), Ok(()));
    measure(Policy::hardware_first(20), work)
}

#[test]
#[ignore = "run by `the_environment_is_obeyed_and_a_typo_reported`"]
fn child_reports_hardware() {
    set(&TVar::new(0), 1);
    println!("{:?}", hardware());
    assert_eq!(stats().software_commits, 1);
}

#[test]
fn the_environment_is_obeyed_and_a_typo_reported() {
    let run = |setting: &str| {
        let mut child = Command::new(env::current_exe().unwrap());
        child
            .args(["child_reports_hardware", "--ignored", "--nocapture"])
            .env("HYTM_HTM", setting);
        let output = guarded(|| child.output().unwrap());
        assert!(output.status.success());
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
    };
    let [answer, warning] = run("OFF");
    assert!(
        answer.contains("Err(TurnedOff)") && warning.is_empty(),
        "{answer}{warning}"
    );
    let [answer, warning] = run("of");
    assert!(answer.contains("Err(UnknownSetting(\"of\"))"), "{answer}");
    assert!(warning.contains("HYTM_HTM is set to \"of\""), "{warning}");
}

#[test]
#[ignore = "needs RTM"]
fn emulated_every_path_and_cause_occurs() {
    // A real processor can track the reads of a few thousand lines.
    let vars: Vec<_> = (0..scaled(50_000, 3000)).map(|_| TVar::new(0)).collect();
    let bump = |tx: &mut hytm::Transaction| {
        vars[..2]
            .iter()
            .try_for_each(|var| var.modify(tx, |n| n + 1))
    };
    let round = || {
        amid(
            1,
            |_| hytm_stm::atomically(bump),
            || (0..scaled(10_000, 60)).for_each(|_| atomically(bump)),
        );
        for _ in 0..10 {
            atomically(|tx| vars.iter().try_for_each(|var| var.read(tx).map(drop)));
            atomically(|_| Ok(thread::yield_now()));
            let blocked = pin!(atomically_async(|tx| guard(vars[2].read(tx)? > 0)));
            assert!(poll(blocked, &Arc::default()).is_pending());
        }
        while_frozen(Step::Validated, bump, || atomically(bump));
    };
    // One core runs one thread at a time, and its transactions never conflict.
    let can_conflict = is_emulated() || thread::available_parallelism().unwrap().get() > 1;
    let is_complete = |seen: &Stats| {
        let aborts = seen.hardware_aborts;
        let counts = [aborts.capacity, aborts.owned, aborts.explicit, aborts.other];
        !counts.contains(&0)
            && (aborts.conflict > 0 || !can_conflict)
            && seen.hardware_commits > 0
            && seen.software_commits > 0
    };
    // Whether two threads overlap, and which cause strikes first, is up to the processor.
    let seen = measure(Policy::hardware_first(3), || {
        let before = stats();
        for _ in (0..200).take_while(|_| !is_complete(&stats().since(&before))) {
            round();
        }
    });
    assert!(is_complete(&seen), "{seen}");
    assert_eq!(vars[0].read_atomic(), vars[1].read_atomic());
}

#[test]
#[ignore = "needs RTM"]
fn emulated_hardware_meets_a_commit_frozen_at_each_step() {
    for step in STEPS {
        let (vars, apart) = ([0, 0, 0].map(TVar::new), TVar::new(0));
        let add = |tx: &mut hytm::Transaction, amount| {
            vars.iter()
                .try_for_each(|var| var.modify(tx, |n| n + amount))
        };
        while_frozen(
            step,
            |tx| add(tx, 1000),
            || {
                // There is no fallback lock, so other variables are not affected.
                assert_eq!(insisting(|| set(&apart, 1)).hardware_commits, 1);
                let met = insisting(|| {
                    let seen = atomically(|tx| {
                        Ok([vars[0].read(tx)?, vars[1].read(tx)?, vars[2].read(tx)?])
                    });
                    assert_eq!(
                        seen,
                        [if step == Step::Published { 0 } else { 1000 }; 3],
                        "used an owned value at {step:?}"
                    );
                });
                let owns_a_cell =
                    !matches!(step, Step::Published | Step::Released(2) | Step::Closed);
                assert_eq!(met.hardware_aborts.owned > 0, owns_a_cell, "{step:?}");
                assert_eq!(
                    insisting(|| atomically(|tx| add(tx, 1))).hardware_commits,
                    1
                );
            },
        );
        assert_eq!(
            vars.each_ref().map(TVar::read_atomic),
            [1001; 3],
            "{step:?}"
        );
    }
}

#[test]
#[ignore = "needs RTM"]
fn emulated_heap_values_branches_hooks_and_wakes_commit_in_hardware() {
    let (census, alarm, hooked) = (Census::default(), Arc::new(Alarm::default()), TVar::new(0));
    let var = TVar::new(census.make(0));
    let mut in_hardware = 0;
    for round in 1..=10 {
        let mut sleeper = pin!(atomically_async(|tx| guard(
            *var.read_ref(tx)?.number == round
        )));
        assert!(poll(sleeper.as_mut(), &alarm).is_pending());
        let seen = insisting(|| {
            atomically(|tx| {
                var.write(tx, census.make(round))?;
                optionally(tx, |tx| var.write(tx, census.make(0)).and(retry::<()>()))?;
                let hooked = hooked.clone();
                tx.after_commit(move || hytm_stm::atomically(|tx| hooked.modify(tx, |n| n + 1)));
                Ok(())
            });
        });
        in_hardware += u64::from(seen.software_commits == 0);
        assert_eq!((alarm.0.get() as u64, hooked.read_atomic()), (round, round));
        assert!(poll(sleeper, &alarm).is_ready());
    }
    assert!(in_hardware >= 3, "{in_hardware}");
    assert_eq!(census.alive_after_flush(), 1);
}

#[test]
#[ignore = "needs RTM"]
fn emulated_aborts_and_panics_write_nothing() {
    let var = TVar::new(0);
    let seen = insisting(|| {
        let aborted: Result<(), _> = try_atomically(|tx| abort(var.replace(tx, 1)?));
        assert_eq!(aborted, Err(0));
        let unwind = || std::panic::resume_unwind(Box::new("quiet"));
        assert_eq!(
            panic_message(|| atomically(|tx| var.write(tx, 2).map(|()| unwind()))),
            "quiet"
        );
    });
    assert_eq!(var.read_atomic(), 0);
    assert!(
        seen.hardware_commits + seen.software_commits == 0 && seen.hardware_aborts.total() > 0,
        "{seen}"
    );
}

#[test]
#[ignore = "needs RTM"]
fn emulated_hardware_yields_to_a_transaction_with_priority() {
    let vars = [(); 2000].map(|()| TVar::new(0));
    let round = || {
        insisting(|| {
            let mut attempts = 0;
            let hammer = |_| atomically(|tx| vars[0].modify(tx, |n| n + 1));
            amid(1, hammer, || {
                hytm_stm::atomically(|tx| {
                    attempts += 1;
                    assert!(attempts <= 32, "starved");
                    // Counted from before the first mark: a hammer that has been turned away sleeps.
                    let before = stats();
                    vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1))?;
                    // Stays open until the hammer has been turned away, or has got in, by any way.
                    let (at_end, start) = (vars[0].read_atomic(), Instant::now());
                    while vars[0].read_atomic() == at_end
                        && stats().since(&before).hardware_aborts.owned == 0
                        && start.elapsed() < Duration::from_secs(2)
                    {
                        thread::yield_now();
                    }
                    Ok(())
                });
            });
        })
    };
    // The hammer may be descheduled, and then nothing needs priority.
    let was_turned_away = |seen: Stats| seen.priority_runs > 0 && seen.hardware_aborts.owned > 0;
    assert!((0..10).any(|_| was_turned_away(round())), "{}", stats());
}

#[test]
#[ignore = "needs RTM"]
fn emulated_each_call_site_learns_for_itself() {
    let var = TVar::new(0);
    let seen = measure(Policy::adaptive(), || {
        for _ in 0..200 {
            atomically(|_| Ok(thread::yield_now()));
            set(&var, 1);
        }
    });
    // Not learning would give 400. A real processor adds some of its own after a system call.
    assert!(
        seen.hardware_aborts.other < scaled(200, 20) && seen.hardware_commits > 100,
        "{seen}"
    );
    let seen = measure(Policy::software_only(), || {
        assert_eq!(hardware(), Err(NoHardware::SoftwarePolicy));
        set(&var, 2);
    });
    assert_eq!(
        (
            seen.software_commits,
            seen.hardware_commits,
            seen.hardware_aborts.total()
        ),
        (1, 0, 0)
    );
}

#[test]
#[ignore = "needs the emulator in always-abort mode"]
fn always_aborting_hardware_is_left_alone() {
    let var = TVar::new(0);
    let seen = measure(Policy::adaptive(), || {
        (0..1000).for_each(|number| set(&var, number))
    });
    assert_eq!(hardware(), Err(NoHardware::NeverCommits));
    assert_eq!(
        (seen.software_commits, seen.hardware_aborts.total()),
        (1000, 0)
    );
}
