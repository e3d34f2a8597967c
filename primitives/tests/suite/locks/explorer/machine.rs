//! The state machine of one lock, built as far as it is explored.

use std::collections::HashMap;

use super::stepped::{Stop, replay};

/// A call that takes this many steps, not counting unsatisfied waits, is taken never to return.
const MOST_STEPS: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Call {
    pub thread: usize,
    pub releases: bool,
}

/// A place in a call, just before an access.
pub struct Place {
    call: Call,
    history: Vec<u64>,
    blind: bool,
    /// The outcome of the access, for each value that it has been tried on.
    outcomes: Vec<(u64, Outcome)>,
    /// The word's number, in order of discovery.
    pub word: usize,
    pub has_waited: bool,
}

#[derive(Clone, Copy)]
pub struct Outcome {
    pub written: Option<u64>,
    pub next: Next,
}

#[derive(Clone, Copy)]
pub enum Next {
    At(usize),
    Returned,
    NeverReturns,
}

pub struct Machine<'a> {
    run: &'a dyn Fn(Call),
    addresses: Vec<usize>,
    numbers: HashMap<(Call, Vec<u64>), usize>,
    pub places: Vec<Place>,
}

impl<'a> Machine<'a> {
    pub fn new(run: &'a dyn Fn(Call)) -> Self {
        Self {
            run,
            addresses: Vec::new(),
            numbers: HashMap::new(),
            places: Vec::new(),
        }
    }

    /// The number of the place that `history` leads `call` to.
    pub fn place(&mut self, call: Call, history: Vec<u64>) -> usize {
        *self
            .numbers
            .entry((call, history))
            .or_insert_with_key(|(_, history)| {
                let replay = replay(history, || (self.run)(call));
                let Stop::Access { address, blind } = replay.stop else {
                    panic!("a call touches no shared word");
                };
                if !self.addresses.contains(&address) {
                    self.addresses.push(address);
                }
                self.places.push(Place {
                    call,
                    history: history.clone(),
                    blind,
                    outcomes: Vec::new(),
                    word: self
                        .addresses
                        .iter()
                        .position(|&known| known == address)
                        .unwrap(),
                    has_waited: replay.has_waited,
                });
                self.places.len() - 1
            })
    }

    /// Makes the access at place `number`, on a word that holds `found`.
    pub fn step(&mut self, number: usize, found: u64) -> Outcome {
        let place = &self.places[number];
        let found = if place.blind { 0 } else { found };
        if let Some(&(_, outcome)) = place.outcomes.iter().find(|(tried, _)| *tried == found) {
            return outcome;
        }
        let (call, history) = (place.call, [&place.history[..], &[found]].concat());
        let replay = replay(&history, || (self.run)(call));
        let next = match replay.stop {
            Stop::Returned => Next::Returned,
            Stop::Rewind(length) => Next::At(self.place(call, history[..length].to_vec())),
            Stop::Access { .. } if history.len() == MOST_STEPS => Next::NeverReturns,
            Stop::Access { .. } => Next::At(self.place(call, history)),
        };
        let outcome = Outcome {
            written: replay.written,
            next,
        };
        self.places[number].outcomes.push((found, outcome));
        outcome
    }
}
