//! Lee's circuit router: one transaction per route, one variable per cell.
//!
//! [`Router`] finds and lays one route over any [`Cells`]. A [`Grid`] owns the cells and makes
//! each route atomic. [`route_board`] shares a [`Board`]'s joins among threads.

mod board;
mod dealer;
mod generate;
mod grid;
mod load;
mod router;
mod solution;
mod svg;

use std::num::NonZeroUsize;
use std::{io, iter, panic, thread};

pub use board::{Board, Join, Point};
pub use grid::{Grid, PlainGrid, TVarGrid, in_tiles};
pub use load::{BoardError, MAX_CELLS, MAX_FILE_BYTES, MAX_JOINS};
pub use router::{Cells, Router};
pub use solution::Solution;
pub use svg::write_svg;

use dealer::Dealer;

/// Lays every join of `board` on an empty `grid`, calling `on_laid` after each.
///
/// Fails only if the system refuses to start a thread.
pub fn route_board(
    board: &Board,
    grid: &dyn Grid,
    threads: NonZeroUsize,
    on_laid: &(dyn Fn() + Sync),
) -> io::Result<Solution> {
    let dealer = Dealer::new(board.joins());
    let work = || {
        let mut router = Router::new(board);
        let laid: Vec<_> = iter::from_fn(|| {
            let turn = dealer.deal()?;
            let route = grid.lay(&mut router, board.joins()[turn.join]);
            on_laid();
            Some((turn.join, route))
        })
        .collect();
        (laid, router.attempts())
    };

    let mut routes = vec![Vec::new(); board.joins().len()];
    let mut attempts = 0;
    thread::scope(|scope| {
        let workers = (0..threads.get().min(routes.len()))
            .map(|_| thread::Builder::new().spawn_scoped(scope, work))
            .collect::<io::Result<Vec<_>>>()?;
        for worker in workers {
            let (laid, tried) = worker
                .join()
                .unwrap_or_else(|cause| panic::resume_unwind(cause));
            attempts += tried;
            for (join, route) in laid {
                routes[join] = route;
            }
        }
        io::Result::Ok(())
    })?;
    Ok(Solution {
        routes,
        depths: grid.depths(),
        attempts,
    })
}
