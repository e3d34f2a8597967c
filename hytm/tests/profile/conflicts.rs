//! Each way that a conflict can be found blames the right variable.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use hytm::{TVar, TimedOut, atomically, atomically_timeout, profile, read_only};

use crate::support::{alone, blamed, elsewhere, labelled, rival, worst};

#[track_caller]
fn assert_lost_once_to(labels: &[&str]) {
    let site = worst();
    assert_eq!(site.location.file(), file!());
    assert_eq!(blamed(&site), labels);
    let counts = (site.attempts, site.conflicts, site.commits.software);
    assert_eq!(counts, (2, 1, 1));
    assert_eq!(site.time_blocked, Duration::ZERO);
    let share = site.time_lost / labels.len() as u32;
    assert!(share > Duration::ZERO);
    for culprit in &site.culprits {
        assert_eq!((culprit.conflicts, culprit.time_lost), (1, share));
    }
}

#[test]
fn a_second_read() {
    alone(|| {
        let [hot, calm] = labelled(["hot", "calm"]);
        let vars = [&hot];
        let mut interfere = rival(&vars);
        atomically(|tx| {
            calm.read(tx)?;
            hot.read(tx)?;
            interfere();
            hot.read(tx)
        });
        assert_lost_once_to(&["hot"]);
    });
}

#[test]
fn an_extension_blames_what_was_read_and_not_what_was_new() {
    alone(|| {
        let [hot, new] = labelled(["hot", "new"]);
        let vars = [&hot, &new];
        let mut interfere = rival(&vars);
        atomically(|tx| {
            hot.read(tx)?;
            interfere();
            new.read(tx)
        });
        assert_lost_once_to(&["hot"]);
    });
}

#[test]
fn an_acquisition() {
    alone(|| {
        let [calm, hot] = labelled(["calm", "hot"]);
        let vars = [&hot];
        let mut interfere = rival(&vars);
        atomically(|tx| {
            calm.write(tx, 1)?;
            hot.write(tx, 1)?;
            interfere();
            Ok(())
        });
        assert_lost_once_to(&["hot"]);
    });
}

#[test]
fn a_validation_blames_each_changed_variable_once() {
    alone(|| {
        let [calm, hot, warm] = labelled(["calm", "hot", "warm"]);
        let vars = [&hot, &warm];
        let mut interfere = rival(&vars);
        atomically(|tx| {
            let sum = hot.read(tx)? + warm.read(tx)? + hot.read(tx)?;
            calm.write(tx, sum)?;
            interfere();
            Ok(())
        });
        assert_lost_once_to(&["hot", "warm"]);
    });
}

#[test]
fn the_rerun_of_read_only() {
    alone(|| {
        let [calm, hot] = labelled(["calm", "hot"]);
        let vars = [&hot];
        let mut interfere = rival(&vars);
        read_only(|tx| {
            calm.read(tx)?;
            interfere();
            hot.read(tx)
        });
        assert_lost_once_to(&["hot"]);
    });
}

#[test]
fn a_conflict_that_ends_in_a_timeout() {
    alone(|| {
        let [hot] = labelled(["hot"]);
        let outcome = atomically_timeout(Duration::ZERO, |tx| {
            hot.write(tx, 1)?;
            elsewhere(|| hot.write_atomic(2));
            Ok(())
        });
        assert_eq!(outcome, Err(TimedOut));
        let site = worst();
        assert_eq!(blamed(&site), ["hot"]);
        assert_eq!((site.attempts, site.commits.total()), (1, 0));
    });
}

/// Has a transaction read `held` under a lease, and another try to write it meanwhile. Returns
/// whether that one was seen blocked, which it is not if it comes after the lease's deadline.
fn block_a_writer(held: &TVar<u32>, patience: Duration) -> bool {
    let [bait, calm] = labelled(["bait", "calm"]);
    let (before, is_done) = (hytm::stats(), AtomicBool::new(false));
    let write = || {
        atomically(|tx| calm.write(tx, 1).and(held.write(tx, 1)));
        is_done.store(true, SeqCst);
    };
    let mut seen = None;
    thread::scope(|scope| {
        atomically(|tx| {
            if hytm::stats().since(&before).priority_runs == 0 {
                bait.write(tx, 1)?;
                // A lease lasts for a few times as long as the attempt before it.
                thread::sleep(patience);
                elsewhere(|| bait.write_atomic(2));
            } else if seen.is_none() {
                held.read(tx)?;
                scope.spawn(write);
                seen = Some(loop {
                    match profile::sleepers().asleep.pop() {
                        None if !is_done.load(SeqCst) => thread::yield_now(),
                        found => break found,
                    }
                });
            }
            Ok(())
        });
    });
    let is_on_held = |sleeper: &profile::Sleeper| {
        assert!(sleeper.is_blocked);
        assert_eq!(sleeper.variables.len(), 1);
        assert_eq!(sleeper.variables[0].label.as_deref(), Some("held"));
    };
    seen.flatten().inspect(is_on_held).is_some()
}

#[test]
fn waiting_for_a_lease_is_time_lost() {
    alone(|| {
        let [held] = labelled(["held"]);
        let is_seen = (0..8).any(|round| {
            profile::reset();
            block_a_writer(&held, Duration::from_millis(20 << round))
        });
        assert!(is_seen);
        let report = profile::report();
        let blocked = |site: &&profile::Site| site.time_blocked > Duration::ZERO;
        let site = report.sites.iter().find(blocked).expect("a blocked site");
        assert_eq!(blamed(site), ["held"]);
        assert!(site.time_blocked < site.time_lost);
        assert_eq!(site.culprits[0].time_lost, site.time_lost);
        assert_eq!((site.time_asleep, site.retries), (Duration::ZERO, 0));
    });
}

/// Four threads each add to two random variables and to `vars[417]`, until 300 attempts are lost.
fn hammer(vars: &[TVar<u32>]) -> profile::Culprit {
    let before = hytm::stats();
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(hytm_testkit::seed() + seed);
        while hytm::stats().since(&before).software_conflicts < 300 {
            let picks = [random.usize(..1000), 417, random.usize(..1000)];
            atomically(|tx| {
                (picks.iter()).try_for_each(|pick| vars[*pick].modify(tx, |n| n + 1))?;
                // So that attempts overlap even on one core.
                thread::yield_now();
                Ok(())
            });
        }
    };
    thread::scope(|scope| (0..4).for_each(|seed| _ = scope.spawn(move || work(seed))));
    let (report, counted) = (profile::report(), hytm::stats().since(&before));
    let site = &report.sites[0];
    assert_eq!(site.conflicts, counted.software_conflicts);
    assert_eq!(site.commits.software, counted.software_commits);
    assert_eq!(site.attempts, site.conflicts + site.commits.software);
    assert_eq!(site.culprits[0].variable, report.culprits[0].variable);
    report.culprits[0].clone()
}

#[test]
fn one_hot_variable_among_a_thousand_comes_first() {
    alone(|| {
        let vars = Vec::from_iter((0..1000).map(|index| TVar::new(0).labelled(index)));
        assert_eq!(hammer(&vars).variable.label.as_deref(), Some("417"));
    });
}

#[test]
fn without_labels_it_is_found_by_its_number() {
    alone(|| {
        let (vars, line) = (Vec::from_iter((0..1000).map(|_| TVar::new(0))), line!());
        let hot = hammer(&vars).variable;
        assert_eq!((hot.made_at.line(), hot.number), (line, Some(417)));
    });
}
