//! Call sites, the table, resetting, and the bounds on memory.

use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use hytm::*;

use crate::support::{alone, blamed, labelled, poll, worst};

/// Loses one attempt over `var`, which has taken at least `time`.
fn lose_over(var: &TVar<u32>, time: Duration) {
    let mut is_first = true;
    atomically(|tx| {
        var.write(tx, 1)?;
        if std::mem::take(&mut is_first) {
            thread::sleep(time);
            var.write_atomic(2);
        }
        Ok(())
    });
}

#[test]
fn each_way_to_run_a_transaction_is_counted_at_its_own_line() {
    alone(|| {
        let (var, hour) = (TVar::new(0), Duration::from_secs(3600));
        let read = |tx: &mut Transaction| var.read(tx);
        let refuse = |_: &mut Transaction| abort::<(), _>(());
        let first = line!() + 1;
        atomically(read);
        read_only(|tx| var.read(tx));
        atomically_timeout(hour, read).unwrap();
        assert!(poll(pin!(atomically_async(read))));
        assert!(poll(pin!(atomically_timeout_async(hour, read))));
        try_atomically(refuse).unwrap_err();
        assert!(poll(pin!(try_atomically_async(refuse))));
        assert!(poll(pin!(try_atomically_timeout_async(hour, refuse))));
        let sites = profile::report().sites;
        assert_eq!(sites.len(), 8);
        for (site, line) in sites.iter().zip(first..) {
            assert_eq!(site.location.line(), line);
            let commits = u64::from(line < first + 5);
            let counts = (site.attempts, site.commits.software, site.aborts);
            assert_eq!(counts, (1, commits, 1 - commits));
        }
    });
}

#[test]
fn a_hooks_transaction_is_counted_apart_from_its_own() {
    alone(|| {
        let [var] = labelled(["var"]);
        atomically(|tx| {
            let var = var.clone();
            tx.after_commit(move || lose_over(&var, Duration::ZERO));
            Ok(())
        });
        let sites = profile::report().sites;
        let counts = sites.iter().map(|it| (it.attempts, it.commits.total()));
        assert_eq!(Vec::from_iter(counts), [(2, 1), (1, 1)]);
    });
}

#[test]
fn a_reset_forgets_counts_and_keeps_labels() {
    alone(|| {
        let [var] = labelled(["first"]);
        lose_over(&var, Duration::ZERO);
        profile::reset();
        let report = profile::report();
        assert!(report.sites.is_empty() && report.culprits.is_empty());
        lose_over(&var.labelled("second"), Duration::ZERO);
        assert_eq!((blamed(&worst()), worst().conflicts), (vec!["first"], 1));
    });
}

#[test]
fn no_label_breaks_the_table() {
    alone(|| {
        let long = "€".repeat(1000);
        let labels = [
            "a\nb\r\t",
            "\u{1b}[2J\0",
            "\u{202e}\u{2028}\u{85}",
            "",
            &long,
        ];
        for var in labelled(labels).iter().chain(&labelled(["x", "y"])) {
            lose_over(var, Duration::ZERO);
        }
        let mut report = profile::report();
        assert!(blamed(&report.sites[0]).contains(&&long[..99]));
        let culprits = &mut report.sites[0].culprits;
        assert!(culprits.is_sorted_by(|a, b| a.time_lost >= b.time_lost));
        culprits.sort_by_key(|culprit| culprit.variable.number);
        let table = report.to_string();
        let lines = Vec::from_iter(table.lines());
        assert_eq!(lines.len(), 8, "{table}");
        let is_plain = |c| matches!(c, ' '..='~' | '€' | '\n');
        assert!(table.chars().all(is_plain), "{table:?}");
        let text = lines[0].find("call site").unwrap();
        assert!(lines[1][text..].starts_with(file!()), "{table}");
        assert!(lines[2..7].iter().all(|it| it[text..].starts_with("  \"")));
        assert_eq!(&lines[7][text..], "  and 2 more");
    });
}

#[test]
fn endless_labels_take_bounded_room_and_a_late_hot_one_is_kept() {
    alone(|| {
        let lose_over_new = |id: u32| lose_over(&TVar::new(0).labelled(id), Duration::ZERO);
        (0..3000).for_each(lose_over_new);
        let dearest = worst().culprits[0].time_lost;
        lose_over(&TVar::new(0).labelled("hot"), dearest * 2);
        (3000..6000).for_each(lose_over_new);
        let site = worst();
        assert_eq!(site.conflicts, 6001);
        assert!(site.culprits.len() <= 1024, "{}", site.culprits.len());
        assert!(blamed(&site).contains(&"hot"));
    });
}

#[test]
fn no_record_is_lost_to_reports_or_to_threads_that_exit() {
    alone(|| {
        let (var, is_done) = (TVar::new(0), AtomicBool::new(false));
        let work = || (0..200).for_each(|_| atomically(|tx| var.modify(tx, |n| n + 1)));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(SeqCst) {
                    // From inside a transaction too.
                    read_only(|_| Ok((profile::report(), profile::sleepers())));
                }
            });
            for _ in 0..25 {
                thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(work)));
            }
            is_done.store(true, SeqCst);
        });
        let sites = profile::report().sites;
        let site = sites.iter().min_by_key(|site| site.location.line());
        assert_eq!(site.unwrap().commits.total(), 20_000);
    });
}
