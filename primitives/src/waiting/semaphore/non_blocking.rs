use super::{Semaphore, one_more};
use crate::nonblocking::{MpmcQueue, Queue};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{Arc, AtomicBool, AtomicU64, thread};

/// One announcement, in the high half of the word whose low half counts permits.
const ANNOUNCED: u64 = 1 << 32;

/// A counting semaphore with no lock, so that a stalled thread never holds up a `release`.
///
/// A thread that finds no permit announces its wait first and then tries once more. A release
/// therefore either comes before that try, which sees the permit, or after it, and sees the
/// announcement: no wake-up is lost.
///
/// - **Progress:** lock-free, apart from sleeping for a permit.
/// - **Fairness:** none; a newcomer can take the permit that a sleeper was woken for.
/// - **Needs:** compare-and-swap, fetch-and-add, and parking a thread.
#[derive(Debug)]
pub struct NonBlockingSemaphore {
    /// Counts an announcement from before it is queued until after it is taken off. Every update
    /// acquires and releases, which carries both users' data and the queue's contents.
    counts: AtomicU64,
    announcements: MpmcQueue<Arc<Announcement>>,
}

#[derive(Debug)]
struct Announcement {
    thread: thread::Thread,
    /// Set by a waker, or by the thread when it withdraws; the first to set it wins.
    closed: AtomicBool,
}

impl Announcement {
    fn close(&self) -> bool {
        !self.closed.swap(true, AcqRel)
    }
}

impl NonBlockingSemaphore {
    fn announce(&self) -> Arc<Announcement> {
        let ours = Arc::new(Announcement {
            thread: thread::current(),
            closed: AtomicBool::new(false),
        });
        self.counts.fetch_add(ANNOUNCED, AcqRel);
        self.announcements.push(Arc::clone(&ours));
        // Changes nothing, but each release now comes either before the next try or after the push.
        self.counts.fetch_add(0, AcqRel);
        ours
    }

    #[cold]
    fn wake_one(&self) {
        while let Some(announcement) = self.announcements.pop() {
            self.counts.fetch_sub(ANNOUNCED, AcqRel);
            if announcement.close() {
                return announcement.thread.unpark();
            }
        }
    }
}

impl Semaphore for NonBlockingSemaphore {
    fn new(permits: u32) -> Self {
        Self {
            counts: AtomicU64::new(permits.into()),
            announcements: MpmcQueue::default(),
        }
    }

    fn acquire(&self) {
        while !self.try_acquire() {
            let ours = self.announce();
            if self.try_acquire() {
                if !ours.close() {
                    // We used up a wake-up that a real sleeper may need.
                    self.wake_one();
                }
                return;
            }
            while !ours.closed.load(Acquire) {
                thread::park();
            }
        }
    }

    fn try_acquire(&self) -> bool {
        self.counts
            .fetch_update(AcqRel, Relaxed, |counts| {
                (counts as u32 > 0).then(|| counts - 1)
            })
            .is_ok()
    }

    fn release(&self) {
        let add_permit =
            |counts| Some(counts & !(ANNOUNCED - 1) | u64::from(one_more(counts as u32)));
        let (Ok(before) | Err(before)) = self.counts.fetch_update(AcqRel, Relaxed, add_permit);
        if before >= ANNOUNCED {
            self.wake_one();
        }
    }

    fn available(&self) -> u32 {
        self.counts.load(Acquire) as u32
    }
}
