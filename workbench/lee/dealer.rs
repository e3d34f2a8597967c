//! Hands out joins so that those routed at the same time seldom conflict.
//!
//! The dealer only guesses where a wave and its route will go. When it guesses wrong, one of the
//! two transactions runs again.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex};

use super::{Join, Point};

/// Bounds the work of one deal on boards with very many joins.
const LOOKAHEAD: usize = 2048;

/// Joins of fewer steps go last, so that they are still there to fill the room beside long ones.
/// Otherwise file order stays: sorting by length raises or lowers a board's cost by up to 2.5%.
const SHORT_JOIN: u32 = 32;

pub struct Dealer<'a> {
    joins: &'a [Join],
    table: Mutex<Table>,
    changed: Condvar,
}

struct Table {
    waiting: VecDeque<usize>,
    running: Vec<usize>,
}

/// A join being routed, until this is dropped.
pub struct Turn<'a> {
    dealer: &'a Dealer<'a>,
    pub join: usize,
}

impl<'a> Dealer<'a> {
    pub fn new(joins: &'a [Join]) -> Self {
        let mut order: Vec<_> = (0..joins.len()).collect();
        order.sort_by_key(|&join| length(joins[join]) < SHORT_JOIN);
        let table = Table {
            waiting: order.into(),
            running: Vec::new(),
        };
        Self {
            joins,
            table: Mutex::new(table),
            changed: Condvar::new(),
        }
    }

    /// Waits for a join that is clear of the running ones. `None` once all are dealt.
    pub fn deal(&self) -> Option<Turn<'_>> {
        let mut table = self.table.lock().unwrap();
        while !table.waiting.is_empty() {
            let clear = table.waiting.iter().take(LOOKAHEAD).position(|&join| {
                table
                    .running
                    .iter()
                    .all(|&other| !may_conflict(self.joins[join], self.joins[other]))
            });
            if let Some(join) = clear.and_then(|place| table.waiting.remove(place)) {
                table.running.push(join);
                // There may be room for one more, and that thread will pass the word on.
                self.changed.notify_one();
                return Some(Turn { dealer: self, join });
            }
            table = self.changed.wait(table).unwrap();
        }
        self.changed.notify_all();
        None
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.dealer
            .table
            .lock()
            .unwrap()
            .running
            .retain(|&join| join != self.join);
        self.dealer.changed.notify_one();
    }
}

fn length(join: Join) -> u32 {
    join.from.steps_to(join.to)
}

fn may_conflict(a: Join, b: Join) -> bool {
    wave_meets_route(a, b) || wave_meets_route(b, a)
}

/// Takes a wave to be a diamond that just reaches its far pad, and a route to stay in the
/// rectangle between its pads.
fn wave_meets_route(wave: Join, Join { from, to }: Join) -> bool {
    let nearest = Point {
        x: wave.from.x.clamp(from.x.min(to.x), from.x.max(to.x)),
        y: wave.from.y.clamp(from.y.min(to.y), from.y.max(to.y)),
    };
    wave.from.steps_to(nearest) <= length(wave)
}
