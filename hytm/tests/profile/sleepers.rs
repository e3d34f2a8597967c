//! Who is asleep, and on what.

use std::pin::pin;
use std::thread;
use std::time::Duration;

use hytm::{TVar, atomically, atomically_async, atomically_timeout, guard, profile, retry};

use crate::support::{alone, labelled, poll, worst};

#[test]
fn two_threads_that_wait_for_each_other_are_listed_until_they_wake() {
    alone(|| {
        let [left, right] = labelled(["left", "right"]);
        let wait = |it: &TVar<u32>| atomically(|tx| guard(it.read(tx)? > 0));
        let line = line!() - 1;
        let report = thread::scope(|scope| {
            for (count, name, first, then) in [(1, "a\nb", &left, &right), (2, "c", &right, &left)]
            {
                let named = thread::Builder::new().name(name.into());
                let work = move || (wait(first), then.write_atomic(1));
                named.spawn_scoped(scope, work).unwrap();
                while profile::sleepers().asleep.len() < count {
                    thread::yield_now();
                }
            }
            profile::reset();
            let report = profile::sleepers();
            left.write_atomic(1);
            report
        });
        assert_eq!(report.asleep.len(), 2);
        for (sleeper, (name, on)) in report.asleep.iter().zip([("a\nb", "left"), ("c", "right")]) {
            assert_eq!(sleeper.thread.name(), Some(name));
            assert_eq!(sleeper.location.line(), line);
            assert!(!sleeper.is_task && !sleeper.is_blocked && !sleeper.has_more_variables);
            assert_eq!(sleeper.variables.len(), 1);
            assert_eq!(sleeper.variables[0].label.as_deref(), Some(on));
        }
        assert!(report.asleep[0].asleep_for > report.asleep[1].asleep_for);
        let table = report.to_string();
        assert_eq!(table.lines().count(), 5, "{table}");
        assert!(table.contains(r#"thread "a\nb" at "#), "{table}");

        assert!(profile::sleepers().asleep.is_empty());
        let site = worst();
        assert_eq!((site.attempts, site.retries, site.conflicts), (4, 2, 0));
        assert!(site.time_asleep > Duration::ZERO && site.time_lost.is_zero());
    });
}

#[test]
fn a_task_is_listed_until_it_finishes_or_is_dropped() {
    alone(|| {
        let [open] = labelled(["open"]);
        let wait = || atomically_async(|tx| guard(open.read(tx)? > 0));
        let line = line!() - 1;
        let (mut kept, mut dropped) = (pin!(wait()), Box::pin(wait()));
        assert!(!poll(kept.as_mut()) && !poll(dropped.as_mut()));
        let report = profile::sleepers();
        assert_eq!(report.asleep.len(), 2);
        assert!(report.asleep[0].is_task);
        assert_eq!(report.asleep[0].location.line(), line);
        assert!(report.to_string().contains("task on thread"));
        drop(dropped);
        assert_eq!(profile::sleepers().asleep.len(), 1);
        open.write_atomic(1);
        assert!(poll(kept));
        assert!(profile::sleepers().asleep.is_empty());
    });
}

#[test]
fn a_timeout_ends_the_listing() {
    alone(|| {
        let [open] = labelled(["open"]);
        let limit = Duration::from_millis(5);
        assert!(atomically_timeout(limit, |tx| guard(open.read(tx)? > 0)).is_err());
        assert!(profile::sleepers().asleep.is_empty());
        let mut task = pin!(hytm::atomically_timeout_async(limit, |tx| guard(
            open.read(tx)? > 0
        )));
        while !poll(task.as_mut()) {}
        assert!(profile::sleepers().asleep.is_empty());
    });
}

#[test]
fn a_long_list_of_variables_is_cut_short_and_says_so() {
    alone(|| {
        let distinct = Vec::from_iter((0..100).map(|index| TVar::new(0).labelled(index)));
        let alike = Vec::from_iter((0..100).map(|_| TVar::new(0)));
        for (vars, listed) in [(distinct, 64), (alike, 8)] {
            let mut task = pin!(atomically_async(|tx| {
                vars.iter().try_for_each(|var| var.read(tx).map(drop))?;
                retry::<()>()
            }));
            assert!(!poll(task.as_mut()));
            let sleeper = profile::sleepers().asleep.remove(0);
            let numbers = sleeper.variables.iter().map(|variable| variable.number);
            assert!(numbers.eq((0..listed).map(Some)));
            assert!(sleeper.has_more_variables);
        }
    });
}
