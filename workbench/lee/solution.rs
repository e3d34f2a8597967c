//! A routed board: its figures and its self-check.

use std::io::{self, Write};

use num_bigint::BigUint;

use super::{Board, Join, Point};

/// The outcome of routing a board.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Solution {
    /// One route per join, in file order, from its first pad to its second.
    pub routes: Vec<Vec<Point>>,
    /// The count that each cell of the grid ended with.
    pub depths: Vec<u32>,
    /// How many searches were started, discarded ones included.
    pub attempts: u64,
}

impl Solution {
    /// What all routes paid: 1 + 2 + 4 + ... for each cell, one term per route on it.
    pub fn cost(&self) -> BigUint {
        let used = self.depths.iter().filter(|&&depth| depth > 0);
        used.map(|&depth| (BigUint::from(1_u8) << depth) - 1_u8)
            .sum()
    }

    /// The most routes on one cell.
    pub fn depth(&self) -> u32 {
        self.depths.iter().copied().max().unwrap_or(0)
    }

    /// Checks that every route is legal and that each cell counts exactly the routes on it.
    pub fn check(&self, board: &Board) -> Result<(), String> {
        let (routes, joins) = (self.routes.len(), board.joins().len());
        if routes != joins {
            return Err(format!("{routes} routes were laid for {joins} joins"));
        }
        let mut laid = vec![0; board.cells()];
        for (route, &join) in self.routes.iter().zip(board.joins()) {
            check_route(board, join, route)
                .map_err(|fault| format!("the route from {} to {} {fault}", join.from, join.to))?;
            route.iter().for_each(|&point| laid[board.cell(point)] += 1);
        }
        for point in board.points() {
            let (counted, laid) = (self.depths[board.cell(point)], laid[board.cell(point)]);
            if counted != laid {
                return Err(format!(
                    "cell {point} counts {counted} routes but carries {laid}"
                ));
            }
        }
        Ok(())
    }

    /// Writes one line per route, as `x,y x,y ...`.
    pub fn write_routes(&self, out: &mut dyn Write) -> io::Result<()> {
        self.routes.iter().try_for_each(|route| {
            let points: Vec<_> = route.iter().map(Point::to_string).collect();
            writeln!(out, "{}", points.join(" "))
        })
    }
}

fn check_route(board: &Board, join: Join, route: &[Point]) -> Result<(), String> {
    if route.first() != Some(&join.from) || route.last() != Some(&join.to) {
        return Err("does not connect its pads".into());
    }
    if let Some(point) = route.iter().find(|&&point| !board.contains(point)) {
        return Err(format!("leaves the board at {point}"));
    }
    if let Some(step) = route.windows(2).find(|step| step[0].steps_to(step[1]) != 1) {
        return Err(format!("jumps from {} to {}", step[0], step[1]));
    }
    let mut between_ends = route[..route.len() - 1].iter().skip(1);
    match between_ends.find(|&&point| board.is_pad(point)) {
        Some(pad) => Err(format!("crosses the pad at {pad}")),
        None => Ok(()),
    }
}
