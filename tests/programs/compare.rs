//! The comparison harness, run on small members of its own.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fs, thread, time::Duration};

use clap::Parser;
use hytm_testkit::deadline;
use hytm_workbench::compare::{
    self, Axis, Engine, Form, Hardware, Machine, Member, Options, Runner, jain_index,
};
use tempfile::TempDir;

const MARKUP: &str = r#"<b>"a", b & c"#;

fn count(runner: &Runner) -> Result<(), String> {
    let counter = AtomicU64::new(0);
    let tally = runner.run(&|worker| {
        worker.repeat(|_, tally| {
            counter.fetch_add(1, Relaxed);
            tally.add(1);
        });
    });
    tally.check(counter.into_inner())
}

fn counter(family: &'static str, name: &'static str) -> Member {
    Member::new(family, name, Form::Classic, &[Axis::Reads], count)
}

#[derive(Debug)]
struct Report {
    failure: Option<String>,
    text: String,
    html: String,
    svg: String,
    rows: Vec<csv::StringRecord>,
}

impl Report {
    fn column(&self, name: &str) -> Vec<&str> {
        let index = self.rows[0]
            .iter()
            .position(|heading| heading == name)
            .unwrap();
        self.rows[1..].iter().map(|row| &row[index]).collect()
    }
}

fn compare_on(hardware: Hardware, members: &[Member], flags: &str) -> Result<Report, String> {
    // The harness sets the policy of the whole process.
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock();

    let folder = TempDir::new().unwrap();
    let [html, csv, svg] = ["html", "csv", "svg"].map(|name| folder.path().join(name));
    let files = [
        "--csv",
        csv.to_str().unwrap(),
        "--svg",
        svg.to_str().unwrap(),
    ];
    let arguments = "compare --bench --millis 1 --runs 2"
        .split(' ')
        .chain(files)
        .chain(flags.split_whitespace());
    let options = Options::try_parse_from(arguments).map_err(|error| error.to_string())?;
    let machine = Machine {
        processor: MARKUP.into(),
        cores: 2,
        hardware,
    };
    let mut text = Vec::new();
    let outcome = deadline(120, || {
        compare::run(members, &options, &machine, &html, &mut text)
    });
    let failure = outcome.err().map(|error| error.to_string());
    if !csv.exists() {
        return Err(failure.unwrap());
    }
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_path(csv)
        .unwrap();
    Ok(Report {
        failure,
        text: String::from_utf8(text).unwrap(),
        html: fs::read_to_string(html).unwrap(),
        svg: fs::read_to_string(svg).unwrap(),
        rows: reader.records().map(Result::unwrap).collect(),
    })
}

fn compare(members: &[Member], flags: &str) -> Result<Report, String> {
    compare_on(
        Hardware::Missing("no such instructions".into()),
        members,
        flags,
    )
}

#[test]
fn flags_combine_and_axes_that_mean_nothing_stay_empty() {
    let members = [
        counter("Counters", "any"),
        counter("Counters", "pair").for_threads(1..=2),
    ];
    let report = compare(&members, "--threads 1,3 --reads 0,90 --length 1,8").unwrap();
    assert_eq!(report.failure, None);
    assert_eq!(report.column("member"), ["any", "pair"].repeat(4));
    assert_eq!(report.column("threads"), ["1", "1", "3", "2"].repeat(2));
    assert_eq!(
        report.column("read_percent"),
        [["0"; 4], ["90"; 4]].concat()
    );
    assert_eq!(report.column("length"), [""; 8]);
}

#[test]
fn the_default_varies_one_axis_at_a_time_and_passes_the_core_count() {
    let report = compare(&[counter("Counters", "any")], "").unwrap();
    assert_eq!(
        report.column("threads"),
        ["1", "2", "4", "8", "2", "2", "2"]
    );
    assert_eq!(
        report.column("read_percent"),
        ["50", "50", "50", "50", "0", "90", "100"]
    );
}

#[test]
fn filters_pick_families_and_members() {
    let members = [
        counter("Spin locks", "TTAS"),
        counter("Fair locks", "MCS"),
        counter("Sets", "lock-free"),
    ];
    let picked = |flags| {
        compare(&members, &format!("--threads 1 {flags}"))
            .unwrap()
            .column("member")
            .join(" ")
    };
    assert_eq!(picked("--family lock"), "TTAS MCS");
    assert_eq!(picked("--family spin-locks,sets"), "TTAS lock-free");
    assert_eq!(picked("mcs sets"), "MCS lock-free");
}

#[test]
fn bad_flags_are_refused_with_their_cause() {
    let many = (1..=30)
        .map(|number| number.to_string())
        .collect::<Vec<_>>()
        .join(",");
    for (flags, cause) in [
        (
            "--family queues",
            "nothing matches `queues` among: Counters",
        ),
        ("--threads 0", "from 1 to 256"),
        ("--reads 101", "from 0 to 100"),
        ("--contention some", "or high, medium or low"),
        ("--html .", "cannot write"),
        (
            &format!("--reads {many} --length {many}"),
            "limit of 500 settings",
        ),
    ] {
        let message = compare(&[counter("Counters", "any")], flags).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn hardware_rows_show_no_figures_without_real_hardware() {
    let members = [
        counter("Engines", "first").on(Engine::HardwareFirst),
        counter("Engines", "elided").on(Engine::Elision),
        counter("Engines", "adaptive").on(Engine::Adaptive),
    ];
    for (hardware, why) in [
        (Hardware::Missing("switched off".into()), "switched off"),
        (Hardware::Emulated, "RTM is emulated"),
    ] {
        let report = compare_on(hardware, &members, "--threads 1").unwrap();
        let refusal = format!("not available: {why}");
        for row in &report.rows[1..3] {
            let filled: Vec<_> = row
                .iter()
                .skip(7)
                .filter(|field| !field.is_empty())
                .collect();
            assert!(
                matches!(filled[..], [note] if note.starts_with(&refusal)),
                "{row:?}"
            );
        }
        assert_eq!(report.column("note")[2], "ran in software");
        assert!(report.text.contains(&refusal) && report.html.contains(&refusal));
        assert!(
            report.svg.contains("first (not available)")
                && report.svg.contains("adaptive (ran in software)")
        );
    }
}

#[test]
fn a_failure_names_the_member_and_keeps_what_was_measured() {
    let loses = Member::new("Broken", "loses", Form::Classic, &[], |runner| {
        runner
            .run(&|worker| worker.repeat(|_, tally| tally.add(1)))
            .check(0)
    });
    let tears = Member::new("Broken", "tears", Form::Classic, &[], |runner| {
        runner
            .run(&|worker| worker.repeat(|_, tally| tally.require(false)))
            .check(0)
    });
    // A hang takes the same way out as this, a minute later.
    let dies = Member::new("Broken", "dies", Form::Classic, &[], |runner| {
        runner
            .run(&|worker| worker.repeat(|_, _| panic!("on purpose")))
            .check(0)
    });
    let unbuilt = Member::new("Broken", "unbuilt", Form::Classic, &[], |_| {
        panic!("on purpose")
    });
    for (member, name, cause) in [
        (loses, "loses", "invariant broken"),
        (tears, "tears", "invariant broken"),
        (dies, "dies", "a thread panicked"),
        (unbuilt, "unbuilt", "the trial panicked"),
    ] {
        let members = [
            counter("Sound", "before"),
            member,
            counter("Later", "after"),
        ];
        let report = compare(&members, "--threads 2").unwrap();
        let expected = format!("Broken: {name} (classic), 2 threads: {cause}");
        assert!(
            report.failure.as_ref().unwrap().starts_with(&expected),
            "{:?}",
            report.failure
        );
        assert_eq!(report.column("member"), ["before", name]);
        assert_ne!(report.column("ops_per_second")[0], "");
        assert!(report.column("note")[1].starts_with(&format!("failed: {cause}")));
        assert!(report.html.contains(&expected) && !report.text.contains("Every run kept"));
    }
}

#[test]
fn an_elided_lock_reports_its_share_in_hardware() {
    let always = Member::new("Locks", "elided", Form::Classic, &[], |runner| {
        let tally = runner.run(&|worker| worker.repeat(|_, tally| tally.add(1)));
        runner.count_elision(tally.added, tally.added);
        Ok(())
    });
    let never = Member::new("Locks", "taken", Form::Classic, &[], count);
    let members = [always, never].map(|member| member.on(Engine::Elision));
    let report = compare_on(Hardware::Real, &members, "--threads 1").unwrap();
    assert_eq!(
        report.column("note"),
        ["100% of sections in hardware", "0% of sections in hardware"]
    );
    assert_eq!(report.column("abort_rate"), ["0.500000", "0.000000"]);
}

#[test]
fn an_operation_that_outlasts_the_run_is_counted_at_its_true_length() {
    let slow = Member::new("Slow", "sleeps", Form::Classic, &[], |runner| {
        let nap = Duration::from_millis(20);
        runner
            .run(&|worker| worker.repeat(|_, _| thread::sleep(nap)))
            .check(0)
    });
    let report = compare(&[slow], "--threads 1").unwrap();
    let number = |column| report.column(column)[0].parse::<u64>().unwrap();
    assert!(
        number("ops_per_second_max") <= 50 && number("p50_ns") >= 20_000_000,
        "{:?}",
        report.rows
    );
}

#[test]
fn names_stay_text_in_every_format() {
    let report = compare(&[counter(MARKUP, MARKUP)], "--threads 1,2").unwrap();
    assert_eq!(report.column("member"), [MARKUP; 2]);
    for document in [&report.html, &report.svg] {
        assert!(document.contains("&lt;b&gt;") && !document.contains("<b>"));
    }
}

#[test]
fn fairness_runs_from_one_over_n_to_one() {
    assert_eq!(jain_index(&[7, 7, 7, 7]), 1.0);
    assert_eq!(jain_index(&[9, 0, 0, 0]), 0.25);
    assert_eq!(jain_index(&[3, 1]), 0.8);
}

#[test]
fn a_family_has_defaults_of_its_own_and_never_fewer_objects_than_its_span() {
    let axes = &[Axis::Objects, Axis::Span];
    let members = [
        Member::new("Wide", "any", Form::Classic, axes, count)
            .for_threads(1..=1)
            .by_default(Axis::Objects, &[100, 10]),
        Member::new("Plain", "alone", Form::Sequential, &axes[..1], count),
    ];
    let report = compare(&members, "").unwrap();
    assert_eq!(
        report.column("objects"),
        ["100", "10", "100", "100", "100", "1", "8", "64"]
    );
    assert_eq!(
        report.column("span"),
        ["4", "4", "2", "8", "16", "", "", ""]
    );
    assert_eq!(report.column("threads"), ["1"; 8]);

    let report = compare(&members, "--contention medium --span 2,16").unwrap();
    assert_eq!(report.column("objects"), ["8", "16", "8"]);
    for span in ["--span 1", "--span 17"] {
        assert!(
            compare(&members, span)
                .unwrap_err()
                .contains("from 2 to 16")
        );
    }
}

#[test]
fn reads_in_hardware_do_not_hide_writes_outside_it() {
    fn elide<const READS: bool>(runner: &Runner) -> Result<(), String> {
        let tally = runner.run(&|worker| {
            worker.repeat(|choice, tally| {
                tally.elided += u64::from(choice.read == READS);
                tally.hardware_reads += u64::from(choice.read && READS);
            });
        });
        runner.count_elision(tally.elided, 0);
        Ok(())
    }
    let member = |name, trial| {
        Member::new("Locks", name, Form::Classic, &[Axis::Reads], trial).on(Engine::Elision)
    };
    let members = [
        member("reads", elide::<true>),
        member("writes", elide::<false>),
    ];
    // With eight seeds, even one operation on each thread includes a write.
    let report = compare_on(Hardware::Real, &members, "--threads 8").unwrap();
    assert_eq!(report.column("hardware_write_share"), ["0.0000", "1.0000"]);
    assert_eq!(report.column("mark"), ["mostly software", ""]);
}

#[test]
#[cfg(target_os = "linux")]
fn threads_are_dealt_over_the_cores() {
    let member = Member::new("Cores", "pinned", Form::Classic, &[], |runner| {
        let cores = core_affinity::get_core_ids().unwrap();
        let tally = runner.run(&|worker| {
            let expected = vec![cores[worker.index % cores.len()]];
            let is_pinned = core_affinity::get_core_ids() == Some(expected);
            worker.repeat(|_, tally| tally.require(is_pinned));
        });
        tally.check(0)
    });
    assert_eq!(compare(&[member], "--threads 5").unwrap().failure, None);
}

#[test]
fn rivals_take_turns_until_one_fails() {
    static TURNS: Mutex<String> = Mutex::new(String::new());
    fn logged<const NAME: char>(runner: &Runner) -> Result<(), String> {
        let mut turns = TURNS.lock().unwrap();
        turns.push(NAME);
        match turns.as_str() {
            "aabbccab" => Err("on purpose".into()),
            _ => count(runner),
        }
    }
    let member = |name, trial| Member::new("Rivals", name, Form::Classic, &[], trial);
    let members = [
        member("a", logged::<'a'>),
        member("b", logged::<'b'>),
        member("c", logged::<'c'>),
    ];
    let report = compare(&members, "--threads 1,2").unwrap();
    assert_eq!(*TURNS.lock().unwrap(), "aabbccab");
    assert_eq!(
        report.column("note"),
        ["", "failed: invariant broken: on purpose", ""]
    );
    assert_ne!(report.column("ops_per_second")[2], "");
}
