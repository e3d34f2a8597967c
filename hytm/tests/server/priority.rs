//! Long transactions beside short ones.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use hytm::{StmResult, TVar, Transaction, atomically, atomically_async, read_only};
use hytm_stm::dispatch::Step;

use crate::support::{Count, amid, elsewhere, guarded, set};
use crate::{Manual, while_stopped};

fn bump(tx: &mut Transaction, var: &TVar<u64>) -> StmResult<()> {
    var.modify(tx, |n| n + 1)
}

/// Runs `others` during a transaction on `var` whose lease lasts over a second. It must commit.
fn during_a_lease(var: &TVar<u64>, others: impl FnOnce()) {
    let (gate, mut attempts) = (Barrier::new(2), 0);
    thread::scope(|scope| {
        scope.spawn(|| {
            hytm_stm::atomically(|tx| {
                attempts += 1;
                bump(tx, var)?;
                match attempts {
                    1 => elsewhere(|| atomically(|tx| bump(tx, var))),
                    2 => elsewhere(|| {
                        (
                            atomically(|tx| bump(tx, var)),
                            thread::sleep(Duration::from_secs(1)),
                        )
                            .0
                    }),
                    3 => _ = (gate.wait(), gate.wait()),
                    _ => {}
                }
                Ok(())
            });
        });
        gate.wait();
        let _end = crate::support::OnDrop(|| _ = gate.wait());
        others();
    });
    assert_eq!(attempts, 3);
}

/// How often this thread has given up its core, where the system says.
fn times_blocked() -> u64 {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap_or_default();
    let count = |line: &str| {
        line.strip_prefix("voluntary_ctxt_switches:")?
            .trim()
            .parse()
            .ok()
    };
    status.lines().find_map(count).unwrap_or(0)
}

#[test]
fn a_slow_transaction_commits_by_its_fourth_attempt() {
    let (hot, mut attempts) = (TVar::new(0), 0);
    let slow = |tx: &mut Transaction| {
        attempts += 1;
        bump(tx, &hot).map(|()| thread::sleep(Duration::from_millis(200)))
    };
    guarded(|| {
        amid(
            1,
            |_| atomically(|tx| bump(tx, &hot)),
            || hytm_stm::atomically(slow),
        )
    });
    assert!(attempts <= 4, "{attempts}");
}

#[test]
fn writers_sleep_until_a_lease_ends() {
    const WRITERS: usize = 64;
    let (hot, runs) = (TVar::new(0), Count::default());
    let write = || {
        hytm_stm::atomically(|tx| (runs.bump(), bump(tx, &hot)).1);
        assert!(times_blocked() < 100, "{}", times_blocked());
    };
    guarded(|| {
        thread::scope(|scope| {
            during_a_lease(&hot, || {
                (0..WRITERS).for_each(|_| _ = scope.spawn(write));
                scope.spawn(|| hot.write_atomic(1000));
                runs.wait_for(WRITERS);
                thread::sleep(Duration::from_millis(300));
                assert!(runs.get() <= 2 * WRITERS, "{}", runs.get());
                assert_eq!(hot.read_atomic(), 2);
            });
        });
    });
    assert!(hot.read_atomic() >= 1000);
}

#[test]
fn tasks_are_suspended_until_a_lease_ends_and_then_all_woken() {
    let hot = TVar::new(0);
    let mut tasks = Vec::new();
    guarded(|| {
        during_a_lease(&hot, || {
            tasks.extend([(); 8].map(|()| Manual::asleep(atomically_async(|tx| bump(tx, &hot)))));
            thread::sleep(Duration::from_millis(50));
            assert!(tasks.iter().all(|task| task.wakes() == 0));
        });
        assert!(tasks.iter().all(|task| task.wakes() > 0));
        tasks.iter_mut().for_each(Manual::finish);
    });
    assert_eq!(hot.read_atomic(), 11);
}

#[test]
fn a_lease_delays_no_transaction_on_other_variables() {
    let (hot, apart, mut attempts) = (TVar::new(0), TVar::new(0), 0);
    let contended = |tx: &mut Transaction| {
        attempts += 1;
        bump(tx, &apart)?;
        if attempts <= 2 {
            elsewhere(|| (set(&apart, 0), thread::sleep(Duration::from_millis(1))));
        }
        Ok(())
    };
    // Had it waited for the lease to run out, the last writer would not be held off.
    guarded(|| {
        during_a_lease(&hot, || {
            hytm_stm::atomically(contended);
            assert_eq!(read_only(|tx| hot.read(tx)), 2);
            drop(Manual::asleep(atomically_async(|tx| bump(tx, &hot))));
        });
    });
}

#[test]
fn a_closure_that_waits_for_the_writer_that_it_blocks_gets_no_runaway_lease() {
    let (var, mut attempts) = (TVar::new(0), 0);
    // Leases that tripled from 2 ms would come to weeks.
    guarded(|| {
        hytm_stm::atomically(|tx| {
            attempts += 1;
            bump(tx, &var)?;
            Ok((attempts < 22).then(|| elsewhere(|| set(&var, 0))))
        })
    });
    assert_eq!(attempts, 22);
}

#[test]
fn a_task_leaves_a_large_commit_to_its_owner_unless_that_is_stopped() {
    let vars: Vec<_> = (0..20_000).map(|_| TVar::new(0)).collect();
    let rewrite = |tx: &mut Transaction| vars.iter().try_for_each(|var| bump(tx, var));
    guarded(|| {
        while_stopped(Step::Acquired(10), rewrite, || {
            let mut task = Manual::asleep(atomically_async(|tx| bump(tx, &vars[0])));
            task.finish();
            assert!((5..100).contains(&task.wakes()), "{}", task.wakes());
        });
    });
    assert_eq!((vars[0].read_atomic(), vars[19_999].read_atomic()), (2, 1));
}
