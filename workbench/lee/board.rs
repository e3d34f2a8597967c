//! The board: its size, its pads and the pairs of pads to join.

use std::fmt;

use super::MAX_CELLS;

/// A cell's position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// The column, from 0 at the left.
    pub x: u32,
    /// The row, from 0 at the top.
    pub y: u32,
}

impl Point {
    /// The number of steps to `other` on an empty board.
    pub fn steps_to(self, other: Self) -> u32 {
        self.x.abs_diff(other.x) + self.y.abs_diff(other.y)
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{}", self.x, self.y)
    }
}

/// Two pads to connect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Join {
    /// Where the wavefront starts.
    pub from: Point,
    /// Where it ends.
    pub to: Point,
}

/// A board on which every join can be routed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Board {
    width: u32,
    height: u32,
    is_pad: Vec<bool>,
    joins: Vec<Join>,
}

impl Board {
    pub(super) fn empty(width: u32, height: u32) -> Self {
        let is_pad = vec![false; width as usize * height as usize];
        assert!(
            is_pad.len() as u64 <= MAX_CELLS,
            "a board has at most {MAX_CELLS} cells"
        );
        Self {
            width,
            height,
            is_pad,
            joins: Vec::new(),
        }
    }

    pub(super) fn add_pad(&mut self, pad: Point) {
        let cell = self.cell(pad);
        self.is_pad[cell] = true;
    }

    pub(super) fn add_join(&mut self, join: Join) {
        self.add_pad(join.from);
        self.add_pad(join.to);
        self.joins.push(join);
    }

    /// The number of columns.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The number of rows.
    pub fn height(&self) -> u32 {
        self.height
    }

    /// The number of cells.
    pub fn cells(&self) -> usize {
        self.is_pad.len()
    }

    /// The joins, in file order.
    pub fn joins(&self) -> &[Join] {
        &self.joins
    }

    /// Whether `point` lies on the board.
    #[inline]
    pub fn contains(&self, point: Point) -> bool {
        point.x < self.width && point.y < self.height
    }

    /// The index of the cell at `point`, which must lie on the board.
    #[inline]
    pub fn cell(&self, point: Point) -> usize {
        point.y as usize * self.width as usize + point.x as usize
    }

    /// The position of the cell with this index.
    #[inline]
    pub fn point(&self, cell: usize) -> Point {
        Point {
            x: cell as u32 % self.width,
            y: cell as u32 / self.width,
        }
    }

    /// Whether there is a pad at `point`, which must lie on the board.
    #[inline]
    pub fn is_pad(&self, point: Point) -> bool {
        self.is_pad[self.cell(point)]
    }

    /// Every point, in the order of the cells' indices.
    pub fn points(&self) -> impl Iterator<Item = Point> {
        (0..self.cells()).map(|cell| self.point(cell))
    }

    /// The points one step from `point`.
    #[inline]
    pub fn neighbours(&self, Point { x, y }: Point) -> impl Iterator<Item = Point> {
        [
            (x, y.wrapping_sub(1)),
            (x.wrapping_sub(1), y),
            (x + 1, y),
            (x, y + 1),
        ]
        .into_iter()
        .map(|(x, y)| Point { x, y })
        .filter(|&point| self.contains(point))
    }

    /// The index of the first join whose ends are cut off from each other by pads.
    ///
    /// Routes may overlap, so this does not depend on what is laid.
    pub(super) fn first_unroutable(&self) -> Option<usize> {
        let regions = self.open_regions();
        let beside = |pad| {
            self.neighbours(pad)
                .filter_map(|point| regions[self.cell(point)])
        };
        self.joins.iter().position(|&Join { from, to }| {
            from.steps_to(to) > 1 && !beside(from).any(|a| beside(to).any(|b| a == b))
        })
    }

    /// Gives connected cells one number, and pads none.
    fn open_regions(&self) -> Vec<Option<u32>> {
        let mut regions = vec![None; self.cells()];
        let mut unvisited = Vec::new();
        for (region, seed) in (0..).zip(self.points()) {
            unvisited.push(seed);
            while let Some(point) = unvisited.pop() {
                if !self.is_pad(point) && regions[self.cell(point)].is_none() {
                    regions[self.cell(point)] = Some(region);
                    unvisited.extend(self.neighbours(point));
                }
            }
        }
        regions
    }
}
