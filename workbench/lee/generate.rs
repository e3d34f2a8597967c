//! Makes boards that resemble real ones: rows of chips, wired mostly to their neighbours.

use fastrand::Rng;

use super::{Board, Join, Point};

const PINS_PER_SIDE: u32 = 8;
const PIN_PITCH: u32 = 4;
const CHIP_WIDTH: u32 = 12;
const SLOT_WIDTH: u32 = 30;
const SLOT_HEIGHT: u32 = 44;

impl Board {
    /// The board that is routed when none is given.
    pub fn demo() -> Self {
        Self::generate(20, 11, 1987)
    }

    /// A board of `columns` by `rows` chips. The same `seed` gives the same board.
    ///
    /// No two pads touch, so every join can be routed.
    pub fn generate(columns: u32, rows: u32, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut board = Self::empty(columns * SLOT_WIDTH, rows * SLOT_HEIGHT);
        let mut free: Vec<_> = (0..columns * rows)
            .flat_map(|chip| pins(chip % columns, chip / columns))
            .collect();
        free.iter().for_each(|&pin| board.add_pad(pin));

        for _ in 0..free.len() * 3 / 8 {
            rng.shuffle(&mut free);
            let from = free.swap_remove(0);
            let length = match rng.u32(0..100) {
                0..50 => rng.u32(8..60),
                50..90 => rng.u32(60..150),
                _ => rng.u32(150..400),
            };
            let best_fit = (0..free.len())
                .min_by_key(|&pin| from.steps_to(free[pin]).abs_diff(length))
                .expect("a quarter of the pins stay free");
            board.add_join(Join {
                from,
                to: free.swap_remove(best_fit),
            });
        }
        board
    }
}

fn pins(column: u32, row: u32) -> impl Iterator<Item = Point> {
    let left = column * SLOT_WIDTH + (SLOT_WIDTH - CHIP_WIDTH) / 2;
    let top = row * SLOT_HEIGHT + (SLOT_HEIGHT - (PINS_PER_SIDE - 1) * PIN_PITCH) / 2;
    (0..PINS_PER_SIDE).flat_map(move |pin| {
        [left, left + CHIP_WIDTH].map(|x| Point {
            x,
            y: top + pin * PIN_PITCH,
        })
    })
}
