//! Routes a circuit board with one transaction per route and one `TVar` per cell.
//!
//! The transaction is in `workbench/lee/grid.rs`; `docs/lee.md` describes the program.

use std::error::Error;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::thread;
use std::time::Instant;

use clap::Parser;
use hytm_workbench::lee::{Board, TVarGrid, route_board, write_svg};
use hytm_workbench::output::OutputFile;
use hytm_workbench::progress::Progress;

const MAX_THREADS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// Routes a circuit board with one transaction per route.
#[derive(Parser)]
#[command(name = "lee")]
pub struct Options {
    /// Lines of `B width height`, `P x y`, `J x1 y1 x2 y2` and `E` [default: a generated board]
    board: Option<PathBuf>,
    /// Threads that lay routes, from 1 to 1024 [default: one per core]
    #[arg(long, value_name = "N", value_parser = thread_count)]
    threads: Option<NonZeroUsize>,
    /// Draw the routed board to FILE
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Write one line per join to FILE, as `x,y x,y ...`
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
}

fn thread_count(text: &str) -> Result<NonZeroUsize, String> {
    let count = text.parse().ok().filter(|&count| count <= MAX_THREADS);
    count.ok_or_else(|| format!("expected a number from 1 to {MAX_THREADS}"))
}

fn main() -> ExitCode {
    match run(&Options::parse(), &mut io::stdout()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("lee: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Routes the board, writes the requested files and prints a summary to `out`.
pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Box<dyn Error>> {
    let board = match &options.board {
        Some(path) => Board::load(path).map_err(|error| format!("{}: {error}", path.display()))?,
        None => Board::demo(),
    };
    let taken = [
        ("the board", options.board.as_deref()),
        ("the --svg file", options.svg.as_deref()),
    ];
    let svg = options
        .svg
        .as_ref()
        .map(|path| OutputFile::reserve(path, &taken[..1]))
        .transpose()?;
    let routes = options
        .routes
        .as_ref()
        .map(|path| OutputFile::reserve(path, &taken))
        .transpose()?;
    let cores = thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let threads = options.threads.unwrap_or(cores.min(MAX_THREADS));

    let grid = TVarGrid::new(&board);
    let progress = Progress::new("routing", board.joins().len());
    let (start, stats_before) = (Instant::now(), hytm::stats());
    let solution = route_board(&board, &grid, threads, &|| progress.advance())
        .map_err(|error| format!("cannot start {threads} threads: {error}"))?;
    let (time, stats) = (start.elapsed(), hytm::stats().since(&stats_before));
    solution
        .check(&board)
        .map_err(|fault| format!("self-check failed: {fault}"))?;

    if let Some(file) = routes {
        file.write(|out| solution.write_routes(out))?;
    }
    if let Some(file) = svg {
        file.write(|out| write_svg(out, &board, &solution))?;
    }
    writeln!(out, "board:    {} x {}", board.width(), board.height())?;
    writeln!(out, "threads:  {threads}")?;
    writeln!(out, "routes:   {}", solution.routes.len())?;
    writeln!(out, "cost:     {}", solution.cost())?;
    writeln!(out, "depth:    {}", solution.depth())?;
    writeln!(out, "attempts: {}", solution.attempts)?;
    writeln!(out, "time:     {:.3} s", time.as_secs_f64())?;
    writeln!(out, "check:    passed, cell counts equal the routes laid")?;
    match hytm::hardware() {
        Ok(()) => writeln!(out, "RTM:      in use")?,
        Err(reason) => writeln!(out, "RTM:      not in use: {reason}")?,
    }
    writeln!(out, "{stats}")?;
    Ok(())
}
