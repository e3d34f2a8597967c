//! Finds and lays one cheapest route.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use num_bigint::BigUint;

use super::{Board, Join, MAX_CELLS, Point};

/// One attempt's view of how many routes each cell carries.
pub trait Cells {
    /// Why the attempt must stop.
    type Error;

    /// The number of routes on `cell`.
    fn depth(&mut self, cell: usize) -> Result<u32, Self::Error>;

    /// Sets the number of routes on `cell`.
    fn set_depth(&mut self, cell: usize, depth: u32) -> Result<(), Self::Error>;
}

const CELL_BITS: u32 = MAX_CELLS.next_power_of_two().ilog2();
const CELL_MASK: u64 = (1 << CELL_BITS) - 1;

/// The tip of a path as one number, so that comparing is cheap: the cost so far in the high bits
/// and the cell in the low [`CELL_BITS`].
trait Tip: Ord + From<u64> {
    /// The tip after a step onto `cell`, which carries `depth` routes.
    fn step(&self, cell: usize, depth: u32) -> Self;

    /// The cell, unless the cost has overflowed.
    fn cell(&self) -> Option<usize>;

    fn costs_the_same_as(&self, other: &Self) -> bool;
}

impl Tip for u64 {
    #[inline]
    fn step(&self, cell: usize, depth: u32) -> Self {
        let price = 1_u64.checked_shl(depth + CELL_BITS).unwrap_or(u64::MAX);
        (self & !CELL_MASK | cell as u64).saturating_add(price)
    }

    #[inline]
    fn cell(&self) -> Option<usize> {
        (*self < u64::MAX).then_some((self & CELL_MASK) as usize)
    }

    #[inline]
    fn costs_the_same_as(&self, other: &Self) -> bool {
        self >> CELL_BITS == other >> CELL_BITS
    }
}

impl Tip for BigUint {
    fn step(&self, cell: usize, depth: u32) -> Self {
        (((self >> CELL_BITS) + (BigUint::from(1_u8) << depth)) << CELL_BITS) + cell
    }

    fn cell(&self) -> Option<usize> {
        Some((self.iter_u64_digits().next().unwrap_or(0) & CELL_MASK) as usize)
    }

    fn costs_the_same_as(&self, other: &Self) -> bool {
        self >> CELL_BITS == other >> CELL_BITS
    }
}

/// The edge of the expanding wave, cheapest first.
type Wavefront<T> = BinaryHeap<Reverse<T>>;

/// One thread's router. Its buffers serve every attempt and are never cleared as a whole.
#[derive(Debug)]
pub struct Router<'a> {
    trail: Trail<'a>,
    wavefront: Wavefront<u64>,
    attempts: u64,
}

impl<'a> Router<'a> {
    /// A router for the joins of `board`.
    pub fn new(board: &'a Board) -> Self {
        let trail = Trail {
            board,
            search: 0,
            reached_in: vec![0; board.cells()],
            depth_and_source: vec![(0, 0); board.cells()],
            ring: Vec::new(),
        };
        Self {
            trail,
            wavefront: Wavefront::new(),
            attempts: 0,
        }
    }

    /// How often [`lay`](Self::lay) has been called.
    pub fn attempts(&self) -> u64 {
        self.attempts
    }

    /// Finds a cheapest route for one of the board's joins and adds it to `cells`.
    pub fn lay<S: Cells>(&mut self, cells: &mut S, join: Join) -> Result<Vec<Point>, S::Error> {
        self.attempts += 1;
        if !self.trail.expand(cells, join, &mut self.wavefront)? {
            // Costs outgrew one word, which takes some 40 routes through one gap.
            self.trail
                .expand(cells, join, &mut Wavefront::<BigUint>::new())?;
        }
        let route = self.trail.trace_back(join);
        for &point in &route {
            let cell = self.trail.board.cell(point);
            let (depth, _) = self.trail.depth_and_source[cell];
            cells.set_depth(cell, depth + 1)?;
        }
        Ok(route)
    }
}

/// What the current search knows of each cell. An entry from an earlier search counts as blank.
#[derive(Debug)]
struct Trail<'a> {
    board: &'a Board,
    search: u32,
    reached_in: Vec<u32>,
    depth_and_source: Vec<(u32, u32)>,
    /// The cells reached at the current cost, whose depths are yet to be read.
    ring: Vec<usize>,
}

impl Trail<'_> {
    /// Spreads a wave from one pad until it touches the other. False if `T` is too narrow.
    ///
    /// A cell costs the same from every side, so the first neighbour to reach it is its cheapest
    /// way in. No cell is therefore read or queued twice.
    fn expand<S: Cells, T: Tip>(
        &mut self,
        cells: &mut S,
        join: Join,
        wavefront: &mut Wavefront<T>,
    ) -> Result<bool, S::Error> {
        let board = self.board;
        let (from, to) = (board.cell(join.from), board.cell(join.to));
        self.search += 1;
        self.ring.clear();
        self.depth_and_source[from] = (cells.depth(from)?, from as u32);
        if from == to {
            return Ok(true);
        }
        wavefront.clear();
        wavefront.push(Reverse(T::from(from as u64)));
        loop {
            let Reverse(tip) = wavefront.pop().expect("every join can be routed");
            let Some(cell) = tip.cell() else {
                return Ok(false);
            };
            for point in board.neighbours(board.point(cell)) {
                let next = board.cell(point);
                if next == to {
                    self.depth_and_source[to] = (cells.depth(to)?, cell as u32);
                    return Ok(true);
                }
                if self.reached_in[next] != self.search && !board.is_pad(point) {
                    self.reached_in[next] = self.search;
                    self.depth_and_source[next].1 = cell as u32;
                    self.ring.push(next);
                }
            }
            if wavefront
                .peek()
                .is_none_or(|Reverse(next)| !next.costs_the_same_as(&tip))
            {
                self.read_ring(cells)?;
                for next in self.ring.drain(..) {
                    let (depth, _) = self.depth_and_source[next];
                    wavefront.push(Reverse(tip.step(next, depth)));
                }
            }
        }
    }

    /// Reading in one tight loop lets the cache misses overlap.
    fn read_ring<S: Cells>(&mut self, cells: &mut S) -> Result<(), S::Error> {
        for &cell in &self.ring {
            self.depth_and_source[cell].0 = cells.depth(cell)?;
        }
        Ok(())
    }

    fn trace_back(&self, join: Join) -> Vec<Point> {
        let mut route = vec![join.to];
        let mut point = join.to;
        while point != join.from {
            let (_, source) = self.depth_and_source[self.board.cell(point)];
            point = self.board.point(source as usize);
            route.push(point);
        }
        route.reverse();
        route
    }
}
