//! Times one router on plain memory, on hytm and on `fast-stm`.
//!
//! `LEE_BOARD` names a board file and `LEE_RUNS` the number of runs. A run takes seconds and has a
//! result to check, so this is a plain program and not a criterion benchmark.

use std::cell::RefCell;
use std::env;
use std::error::Error;
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use hytm_workbench::lee::{
    Board, Cells, Grid, Join, PlainGrid, Point, Router, TVarGrid, in_tiles, route_board,
};
use hytm_workbench::progress::Progress;

struct FastStmGrid(Vec<fast_stm::TVar<u32>>);

impl Grid for FastStmGrid {
    fn lay(&self, router: &mut Router, join: Join) -> Vec<Point> {
        // `fast-stm` takes only `Fn` closures.
        let router = RefCell::new(router);
        fast_stm::atomically(|tx| {
            router
                .borrow_mut()
                .lay(&mut FastStmCells(&self.0, tx), join)
        })
    }

    fn depths(&self) -> Vec<u32> {
        self.0.iter().map(fast_stm::TVar::read_atomic).collect()
    }
}

struct FastStmCells<'a>(&'a [fast_stm::TVar<u32>], &'a mut fast_stm::Transaction);

impl Cells for FastStmCells<'_> {
    type Error = fast_stm::StmError;

    fn depth(&mut self, cell: usize) -> Result<u32, Self::Error> {
        self.0[cell].read(self.1)
    }

    fn set_depth(&mut self, cell: usize, depth: u32) -> Result<(), Self::Error> {
        self.0[cell].write(self.1, depth)
    }
}

type NewGrid = fn(&Board) -> Box<dyn Grid>;

const PLAIN: NewGrid = |board| Box::new(PlainGrid::new(board));
const HYTM: NewGrid = |board| Box::new(TVarGrid::new(board));
const FAST_STM: NewGrid = |board| Box::new(FastStmGrid(in_tiles(board, || fast_stm::TVar::new(0))));

/// Store, threads and constructor. The first row is the baseline.
const ROWS: [(&str, usize, NewGrid); 5] = [
    ("plain memory", 1, PLAIN),
    ("hytm", 1, HYTM),
    ("hytm", 2, HYTM),
    ("fast-stm", 1, FAST_STM),
    ("fast-stm", 2, FAST_STM),
];

struct Run {
    seconds: f64,
    attempts: u64,
    cost: String,
}

fn main() -> ExitCode {
    match compare() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("lee: {error}");
            ExitCode::FAILURE
        }
    }
}

fn compare() -> Result<(), Box<dyn Error>> {
    // `cargo bench` passes this flag; `cargo test --benches` does not, and wants a brief run.
    let benchmarking = env::args().any(|arg| arg == "--bench");
    let board = match env::var_os("LEE_BOARD").as_ref().map(Path::new) {
        Some(path) => Board::load(path).map_err(|error| format!("{}: {error}", path.display()))?,
        None if benchmarking => Board::demo(),
        None => Board::generate(2, 2, 1),
    };
    let repeats = match env::var("LEE_RUNS") {
        Ok(text) => text.parse().ok().filter(|count| (1..=100).contains(count)),
        Err(_) => Some(3),
    };
    let repeats: usize = repeats.ok_or("LEE_RUNS must be a number from 1 to 100")?;

    // Taking turns spreads any drift in the machine's speed over all rows.
    let progress = Progress::new("timing", repeats * ROWS.len());
    let mut runs = ROWS.map(|_| Vec::new());
    for _ in 0..repeats {
        for (runs, (store, threads, new_grid)) in runs.iter_mut().zip(ROWS) {
            let run = time(&board, &*new_grid(&board), threads);
            runs.push(run.map_err(|fault| format!("{store} on {threads} threads: {fault}"))?);
            progress.advance();
        }
    }
    runs.iter_mut()
        .for_each(|runs| runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds)));

    let (width, height, joins) = (board.width(), board.height(), board.joins().len());
    println!("{joins} routes on a {width} x {height} board, median of {repeats} runs");
    println!("store         threads  seconds  fastest  slowest  vs plain  attempts      cost");
    let baseline = runs[0][repeats / 2].seconds;
    for (runs, (store, threads, _)) in runs.iter().zip(ROWS) {
        let Run {
            seconds,
            attempts,
            cost,
        } = &runs[repeats / 2];
        let (fastest, slowest) = (runs[0].seconds, runs[repeats - 1].seconds);
        let ratio = seconds / baseline;
        println!(
            "{store:<13} {threads:>7} {seconds:>8.3} {fastest:>8.3} {slowest:>8.3} {ratio:>8.2}x {attempts:>9} {cost:>9}"
        );
    }
    Ok(())
}

fn time(board: &Board, grid: &dyn Grid, threads: usize) -> Result<Run, Box<dyn Error>> {
    let start = Instant::now();
    let solution = route_board(board, grid, NonZeroUsize::try_from(threads)?, &|| ())?;
    let seconds = start.elapsed().as_secs_f64();
    solution.check(board)?;
    Ok(Run {
        seconds,
        attempts: solution.attempts,
        cost: solution.cost().to_string(),
    })
}
