//! The mark on hardware rows and the summary, on scripted measurements.

use std::time::Duration;

use super::measure::Timing;
use super::runner::Sample;
use super::stopwatch::{Pace, Stopwatch};
use super::*;

fn member(name: &'static str, form: Form) -> Member {
    Member::new("Family", name, form, &[], |_| {
        unreachable!("runs are scripted")
    })
}

fn row<'a>(member: &'a Member, threads: usize, runs: &[Sample]) -> Row<'a> {
    let setting = member.fit(Setting::new([threads; 5]));
    Row::new(member, setting, &Hardware::Real, runs, runs)
}

/// One second of operations, each of which takes `nanoseconds`.
fn run(operations: u64, nanoseconds: u64) -> Sample {
    let mut sample = Sample {
        operations: vec![operations],
        elapsed: Duration::from_secs(1),
        ..Sample::default()
    };
    sample.nanoseconds.record(nanoseconds).unwrap();
    sample
}

/// A run in which so many of so many writes, and of so many reads, committed in hardware.
fn commits(engine: Engine, writes: [u64; 2], reads: [u64; 2]) -> Sample {
    let (in_hardware, all) = (writes[0] + reads[0], writes[1] + reads[1]);
    let mut sample = Sample {
        reads: reads[1],
        hardware_reads: reads[0],
        ..run(all, 100)
    };
    if engine == Engine::Elision {
        sample.elided = in_hardware;
    } else {
        sample.stats.hardware_commits = in_hardware;
        sample.stats.software_commits = all - in_hardware;
    }
    sample
}

/// The text table, the CSV, the page and the picture.
fn outputs(rows: &[Row]) -> [String; 4] {
    let machine = Machine {
        processor: "scripted".into(),
        cores: 2,
        hardware: Hardware::Real,
    };
    let timing = Timing {
        runs: 1,
        run_time: Duration::from_secs(1),
    };
    let [mut text, mut csv, mut html] = [const { Vec::new() }; 3];
    table::print(&mut text, rows).unwrap();
    table::write_csv(&mut csv, rows).unwrap();
    page::write(&mut html, rows, &machine, timing, None).unwrap();
    let svg = plot::standalone(&Vec::from_iter(rows), &machine).unwrap();
    [text, csv, html, svg.into()].map(|bytes| String::from_utf8(bytes).unwrap())
}

#[test]
fn a_row_is_marked_by_its_writing_commits_alone() {
    for engine in [Engine::HardwareFirst, Engine::Adaptive, Engine::Elision] {
        let member = member("hardware", Form::Transactional).on(engine);
        for (writes, reads, share, is_marked) in [
            ([0, 100], [0, 0], Some(0.0), true),
            ([49, 100], [0, 0], Some(0.49), true),
            ([50, 100], [0, 0], Some(0.5), false),
            ([100, 100], [0, 900], Some(1.0), false),
            ([2, 100], [900, 900], Some(0.02), true),
            ([0, 0], [0, 900], None, false),
        ] {
            let rows = [row(&member, 1, &[commits(engine, writes, reads)])];
            assert_eq!(rows[0].figures.as_ref().unwrap().hardware_share, share);
            for output in outputs(&rows) {
                assert_eq!(output.contains("mostly software"), is_marked, "{output}");
            }
        }
    }
}

#[test]
fn one_fast_run_in_hardware_does_not_hide_two_outside_it() {
    let member = member("hardware", Form::Transactional).on(Engine::HardwareFirst);
    let runs = [[0, 100], [900, 900], [0, 100]].map(|it| commits(member.engine, it, [0, 0]));
    let mark = row(&member, 1, &runs).mark().unwrap();
    assert_eq!(mark, "mostly software (0% of writes in hardware)");
}

#[test]
fn only_the_row_and_the_point_concerned_are_marked() {
    let hardware = member("hardware", Form::Transactional).on(Engine::HardwareFirst);
    let software = member("software", Form::Transactional);
    let scripted = |member, threads, in_hardware| {
        row(
            member,
            threads,
            &[commits(Engine::HardwareFirst, [in_hardware, 100], [0, 0])],
        )
    };
    let outputs_with = |on_two_threads| {
        outputs(&[
            scripted(&hardware, 1, 99),
            scripted(&hardware, 2, on_two_threads),
            scripted(&software, 2, 0),
        ])
    };
    let [text, csv, html, svg] = outputs_with(3);
    for table in [text, html] {
        assert_eq!(table.matches("of writes in hardware").count(), 1);
        assert!(table.contains("mostly software (3% of writes in hardware)"));
    }
    let ends = [
        ",abort_rate,note,span,hardware_write_share,mark",
        ",99% of commits in hardware,,0.9900,",
        ",3% of commits in hardware,,0.0300,mostly software",
        ",0.000000,,,,",
    ];
    assert!(
        csv.lines().zip(ends).all(|(line, end)| line.ends_with(end)),
        "{csv}"
    );

    // A point is two circles. A cross is two lines, and the legend gains one too.
    let [.., unmarked] = outputs_with(99);
    let gained = |shape| svg.matches(shape).count() as i32 - unmarked.matches(shape).count() as i32;
    assert_eq!((gained("<circle"), gained("<line")), (-2, 4));
}

fn summary(rows: &[Row]) -> Vec<String> {
    let findings = summary::findings(rows).into_iter();
    findings
        .map(|it| format!("{}. {}", it.subject, it.text))
        .collect()
}

fn rates<'a>(member: &'a Member, threads: usize, rates: [u64; 3]) -> Row<'a> {
    row(member, threads, &rates.map(|rate| run(rate, 100)))
}

#[test]
fn the_summary_sets_the_best_of_each_side_against_each_other() {
    let transaction = member("<tx>", Form::Transactional);
    let [fine, coarse] = ["fine", "coarse"].map(|name| member(name, Form::Classic));
    let alone = member("alone", Form::Sequential);
    let rows = [
        rates(&alone, 1, [200; 3]),
        rates(&transaction, 1, [9, 10, 11]),
        rates(&fine, 1, [20; 3]),
        rates(&coarse, 1, [40; 3]),
        rates(&transaction, 2, [90, 100, 110]),
        rates(&fine, 2, [50; 3]),
        rates(&coarse, 2, [10; 3]),
        rates(&transaction, 3, [10; 3]),
        rates(&fine, 3, [15; 3]),
        // The medians are far apart, but the runs overlap.
        rates(&transaction, 4, [5, 90, 90]),
        rates(&fine, 4, [4, 5, 6]),
    ];
    assert_eq!(
        summary(&rows),
        [
            "Family. Classic forms won 2 of 4 settings, most clearly at 1 thread: \"coarse\" was 4.0 \
          times as fast as \"<tx>\". Transactions won 1 of 4 settings, at 2 threads: \"<tx>\" was \
          2.0 times as fast as \"fine\". At best, transactions ran at 0.50 times the sequential \
          speed and classic forms at 0.25."
        ]
    );
    assert_eq!(
        summary(&rows[9..]),
        ["Family. Neither side won any of 1 setting: the runs overlap."]
    );
    assert!(summary(&rows[..2]).is_empty());

    let [_, _, html, _] = outputs(&rows);
    assert!(html.find("Classic forms won").unwrap() < html.find("<svg").unwrap());
    assert!(!html.contains("<tx>"));
}

#[test]
fn a_paced_family_is_judged_by_its_tail() {
    let paced = |name, form| member(name, form).paced(Duration::from_micros(1));
    let transaction = paced("tx", Form::Transactional).on(Engine::HardwareFirst);
    let lock = paced("lock", Form::Classic);
    let rows = [
        row(&transaction, 2, &[run(1, 10), run(1, 90), run(1, 20)]),
        row(&lock, 2, &[run(1000, 200)]),
    ];
    assert_eq!(
        summary(&rows),
        [
            "Family. Transactions won 1 of 1 setting, at 2 threads: the 99th percentile of latency \
          was 20 ns for \"tx\" (mostly software) and 200 ns for \"lock\"."
        ]
    );
    assert!(outputs(&rows)[3].contains("99th percentile"));
}

#[test]
fn a_primitive_meets_only_its_own_twin() {
    let [twin, classic] = [Form::Transactional, Form::Classic].map(|form| member("queue", form));
    let other = member("counter", Form::Classic);
    let rows = [
        rates(&other, 1, [900; 3]),
        rates(&classic, 1, [10; 3]),
        rates(&twin, 1, [30; 3]),
    ];
    assert_eq!(
        summary(&rows),
        [
            "Primitives and their twins. Transactions won 1 of 1 pairing, at 1 thread: \"queue\" was \
          3.0 times as fast as its classic form."
        ]
    );
}

#[test]
fn a_wait_counts_against_every_operation_that_it_holds_up() {
    let interval = Duration::from_millis(1);
    let mut stopwatch = Stopwatch::new(Pace::Every(interval));
    let first = stopwatch.start();
    std::thread::sleep(3 * interval);
    for late in 1..=3 {
        assert_eq!(stopwatch.start(), first + late * interval);
    }
    assert!(stopwatch.start() >= first + 4 * interval);
}
