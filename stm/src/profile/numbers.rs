//! Numbers the variables that one place in the source makes, so that a report can single one out.

use std::panic::Location;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::{RaceBox, global, repeated};

const PLACES: usize = 4096;
/// A place that finds this many entries taken by others numbers nothing.
const MOST_PROBES: usize = 64;

type Place = (&'static Location<'static>, AtomicU64);

global! { fn places() -> [RaceBox<Place>; PLACES] = repeated![RaceBox::new(); PLACES]; }

/// One place can have several addresses, so this goes by what they hold.
fn count_at(at: &'static Location<'static>) -> Option<&'static AtomicU64> {
    let first = at.line() as usize * 61 + at.column() as usize * 7 + at.file().len() * 389;
    (first..first + MOST_PROBES).find_map(|index| {
        let (place, count) = places()[index % PLACES].get_or_init(|| (at, AtomicU64::new(0)));
        (*place == at).then_some(count)
    })
}

pub(super) fn next(at: &'static Location<'static>) -> Option<u64> {
    count_at(at).map(|count| count.fetch_add(1, Relaxed))
}

pub(super) fn has_several(at: &'static Location<'static>) -> bool {
    count_at(at).is_some_and(|count| count.load(Relaxed) > 1)
}
