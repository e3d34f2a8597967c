//! What one sleeper saw, and the look that tells whether its waker has been stopped.

use std::sync::Arc;
use std::time::Duration;

use super::list::{Reading, WaitList};
use super::signal::{Signal, Wakeups};

/// The time before the first look, and between one that finds something amiss and the next.
pub(super) const FIRST_LOOK: Duration = Duration::from_millis(100);
/// Looks get rarer while all is well, down to this.
pub(super) const RAREST_LOOK: Duration = Duration::from_millis(1600);

/// A source's list, and what the source showed.
pub(crate) struct Seen {
    pub(crate) list: Arc<WaitList>,
    pub(crate) shown: u64,
}

pub(crate) type Sources = smallvec::SmallVec<[Seen; 2]>;

/// A source that has changed, and how far its list had got. If two looks find the same, whoever
/// should have woken the sleeper has been stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Suspicion {
    list: usize,
    progress: usize,
    writer: Option<u64>,
}

pub(super) struct Watch {
    pub(super) signal: Arc<Signal>,
    /// Each list keeps its source allocated, so a sleeper needs no pin.
    pub(super) sources: Sources,
    /// The uptime at which to wake, whatever has changed.
    pub(super) deadline: Duration,
}

impl Watch {
    pub(super) fn look(&self) -> Option<Suspicion> {
        self.sources.iter().enumerate().find_map(|(list, seen)| {
            let Reading { shows, writer } = seen.list.read();
            (shows != seen.shown || writer.is_some()).then(|| Suspicion {
                list,
                progress: seen.list.progress(),
                writer,
            })
        })
    }

    /// Wakes the sleeper out of turn, and gets its list going again for those who come later.
    pub(super) fn rescue(&self, suspicion: Suspicion, wakeups: &mut Wakeups) {
        self.sources[suspicion.list].list.write_off(wakeups);
        self.signal.fire(None, wakeups);
    }
}
