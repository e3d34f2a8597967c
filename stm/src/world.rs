//! The state that all threads share.

use std::time::{Duration, Instant};

use crossbeam_epoch::Collector;
use crossbeam_utils::CachePadded;

use crate::clock::Clock;
use crate::priority::{Bids, Priority};
use crate::registry::Registry;
use crate::sync::{self, RaceBox, const_fn};

/// The two words that every commit reads, on one cache line.
pub(crate) struct Hot {
    pub(crate) clock: Clock,
    pub(crate) priority: Priority,
}

struct Started {
    /// Our own, so that other crates' pins hold back none of our garbage, and their deferred
    /// destructors never run inside a transaction.
    collector: Collector,
    at: Instant,
}

pub(crate) struct World {
    pub(crate) hot: CachePadded<Hot>,
    pub(crate) bids: CachePadded<Bids>,
    // Dropped before `registry`, to which the collector's deferred calls refer.
    started: RaceBox<Started>,
    pub(crate) registry: Registry,
}

impl World {
    const_fn! {
        fn new() -> Self {
            Self {
                hot: CachePadded::new(Hot { clock: Clock::new(), priority: Priority::new() }),
                bids: CachePadded::new(Bids::new()),
                started: RaceBox::new(),
                registry: Registry::new(),
            }
        }
    }

    fn started(&self) -> &Started {
        self.started.get_or_init(|| Started {
            collector: Collector::new(),
            at: Instant::now(),
        })
    }

    pub(crate) fn collector(&self) -> &Collector {
        &self.started().collector
    }

    pub(crate) fn uptime(&self) -> Duration {
        sync::elapsed(self.started().at)
    }
}

#[cfg(not(hytm_loom))]
static WORLD: World = World::new();

#[cfg(hytm_loom)]
loom::lazy_static! {
    /// Counted, because loom drops statics before it runs the threads' destructors.
    pub(crate) static ref WORLD: loom::sync::Arc<World> = loom::sync::Arc::new(World::new());
}

#[inline]
pub(crate) fn world() -> &'static World {
    &WORLD
}
