//! A closure that runs in software, and commits in hardware.

use std::pin::pin;
use std::sync::Arc;
use std::thread;

use hytm::{TVar, atomically, atomically_async, guard};

use crate::support::{Census, elsewhere};
use crate::ways::{Alarm, counted, is_ready, refuse_whole, until_seen};

#[test]
#[ignore = "needs RTM"]
fn a_closure_that_makes_a_system_call_commits_in_hardware() {
    until_seen(|| {
        let (census, alarm) = (Census::default(), Arc::<Alarm>::default());
        let (scalar, boxed) = (TVar::new(0), TVar::new(census.make(0)));
        let mut sleeper = pin!(atomically_async(|tx| guard(scalar.read(tx)? == 1)));
        assert!(!is_ready(sleeper.as_mut(), &alarm));
        let ((), seen) = counted(|| {
            atomically(|tx| {
                thread::yield_now();
                scalar.modify(tx, |n| n + 1)?;
                boxed.write(tx, census.make(1))
            })
        });
        assert_eq!(
            (
                seen.whole_hardware_commits(),
                seen.hardware_commits + seen.software_commits
            ),
            (0, 1)
        );
        assert_eq!((*boxed.read_atomic().number, alarm.0.get()), (1, 1));
        assert!(is_ready(sleeper, &alarm));
        assert_eq!(census.alive_after_flush(), 1);
        seen.commit_only_hardware_commits == 1
    });
}

#[test]
#[ignore = "needs RTM"]
fn a_commit_whose_read_or_write_is_stale_runs_again() {
    for changed in 0..3 {
        until_seen(|| {
            let (vars, mut runs) = ([1, 10, 100].map(TVar::new), 0);
            let ((), seen) = counted(|| {
                atomically(|tx| {
                    refuse_whole();
                    let step = vars[0].read(tx)?;
                    vars[1..]
                        .iter()
                        .try_for_each(|var| var.modify(tx, |n| n + step))?;
                    runs += 1;
                    if runs == 1 {
                        elsewhere(|| {
                            hytm_stm::atomically(|tx| vars[changed].modify(tx, |n| 2 * n))
                        });
                    }
                    Ok(())
                })
            });
            let expected = [[2, 12, 102], [1, 21, 101], [1, 11, 201]][changed];
            assert_eq!(
                vars.each_ref().map(TVar::read_atomic),
                expected,
                "committed stale values"
            );
            seen.commit_only_hardware_commits == 1
        });
    }
}

#[test]
#[ignore = "needs RTM"]
fn a_software_attempt_sees_all_of_such_a_commit_or_none() {
    until_seen(|| {
        let (vars, mut commits, mut seen) = ([0, 0].map(TVar::new), None, Vec::new());
        let bump = || {
            atomically(|tx| {
                refuse_whole();
                vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1))
            })
        };
        hytm_stm::atomically(|tx| {
            let first = vars[0].read(tx)?;
            commits
                .get_or_insert_with(|| counted(|| elsewhere(bump)).1.commit_only_hardware_commits);
            seen.push([first, vars[1].read(tx)?]);
            Ok(())
        });
        assert!(
            seen.iter().all(|[first, second]| first == second),
            "torn: {seen:?}"
        );
        commits == Some(1)
    });
}
