//! The `lee` example from its arguments to its files.

#[allow(dead_code, reason = "`main` is not called")]
#[path = "../../examples/lee.rs"]
mod example;

use std::fs;

use clap::Parser;
use hytm_testkit::deadline;
use tempfile::TempDir;

/// The second join is long enough to be dealt first.
const BOARD: &str = "B 40 3\nP 1 0\nJ 2 0 0 0\nJ 0 2 39 2\nE\n";

struct Folder(TempDir);

impl Folder {
    fn with_board() -> Self {
        let folder = Self(TempDir::new().unwrap());
        fs::write(folder.path("board"), BOARD).unwrap();
        folder
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Runs the example. An argument `@name` is a file in this folder.
    fn lee(&self, arguments: &str) -> Result<String, String> {
        let arguments = arguments.split(' ').map(|argument| {
            argument
                .strip_prefix('@')
                .map_or(argument.to_owned(), |name| self.path(name))
        });
        let options =
            example::Options::try_parse_from(["lee".to_owned()].into_iter().chain(arguments))
                .map_err(|error| error.to_string())?;
        let mut out = Vec::new();
        deadline(120, || example::run(&options, &mut out)).map_err(|error| error.to_string())?;
        Ok(String::from_utf8(out).unwrap())
    }

    #[track_caller]
    fn assert_refused(&self, arguments: &str, cause: &str) {
        let message = self.lee(arguments).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn it_prints_a_summary_and_writes_routes_in_file_order() {
    let folder = Folder::with_board();
    fs::write(folder.path("routes"), "older and longer\n".repeat(100)).unwrap();
    let summary = folder
        .lee("@board --threads 2 --routes @routes --svg @svg")
        .unwrap();
    for line in [
        "routes:   2\n",
        "cost:     45\n",
        "depth:    1\n",
        "attempts: ",
        "RTM: ",
    ] {
        assert!(summary.contains(line), "{summary}");
    }
    let straight: Vec<_> = (0..40).map(|x| format!("{x},2")).collect();
    assert_eq!(
        folder.read("routes"),
        format!("2,0 2,1 1,1 0,1 0,0\n{}\n", straight.join(" "))
    );
    let svg = folder.read("svg");
    assert!(svg.contains(r#"points="2,0 2,1 0,1 0,0""#) && svg.contains(r#"points="0,2 39,2""#));
    assert_eq!(svg.matches("<circle").count(), 5);
}

#[test]
fn an_output_never_replaces_the_board_or_the_other_output() {
    let folder = Folder::with_board();
    fs::hard_link(folder.path("board"), folder.path("link")).unwrap();
    folder.assert_refused("@board --svg @board", "it is also the board");
    folder.assert_refused("@board --routes @link", "it is also the board");
    folder.assert_refused(
        "@board --svg @out --routes @./out",
        "it is also the --svg file",
    );
    assert_eq!(folder.read("board"), BOARD);
    assert!(!fs::exists(folder.path("out")).unwrap());
}

#[test]
fn a_refused_run_leaves_earlier_results_alone() {
    let folder = Folder::with_board();
    fs::write(folder.path("svg"), "earlier").unwrap();
    folder.assert_refused("@board --svg @svg --routes @missing/routes", "cannot write");
    folder.assert_refused("@board --svg @svg --routes @.", "cannot write");
    folder.assert_refused("@absent --svg @svg", "absent: ");
    assert_eq!(folder.read("svg"), "earlier");
}

#[test]
fn a_bad_thread_count_names_the_range() {
    for count in ["0", "1025", "many"] {
        Folder::with_board().assert_refused(&format!("@board --threads {count}"), "from 1 to 1024");
    }
}
