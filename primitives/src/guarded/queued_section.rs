use std::panic::{AssertUnwindSafe, catch_unwind};

use super::reply::SERVING;
use super::{GuardedSection, Reply};
use crate::nonblocking::mpsc_queue::Node;
use crate::nonblocking::{MpscQueue, opaque_debug};
use crate::sync::{AtomicUsize, Ordering, UnsafeCell};

pub(super) type Job<T> = Box<dyn FnOnce(&mut T) + Send>;

/// The classic guarded section. A caller queues its request and counts itself in. Whoever found the
/// count at zero runs all requests; everyone else returns at once.
///
/// A request may submit further requests, which run after it.
///
/// - **Progress:** submitting is wait-free, except for the caller that has to serve. Requests are
///   held up by a stalled server, or by a caller that stalls while queueing an earlier one.
/// - **Fairness:** requests run in the order they were queued. The server stays as long as they keep
///   coming.
/// - **Needs:** swap and fetch-and-add.
pub struct QueuedSection<T> {
    jobs: MpscQueue<Job<T>>,
    /// Callers that the server has yet to answer for. Every update acquires and releases: that shows
    /// the server the jobs counted so far, and passes `value` from one server to the next.
    callers: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: only the server uses the value, and there is one at a time.
unsafe impl<T: Send> Sync for QueuedSection<T> {}

impl<T> QueuedSection<T> {
    /// Like [`GuardedSection::submit`], but `request` runs exactly once and so may be `FnOnce`.
    pub fn submit<R: Send + 'static>(
        &self,
        request: impl FnOnce(&mut T) -> R + Send + 'static,
    ) -> Reply<R> {
        let (promise, reply) = Reply::pending();
        let job =
            move |value: &mut T| promise.keep(catch_unwind(AssertUnwindSafe(|| request(value))));
        if self.count_in(Node::new(Some(Box::new(job)))) {
            // SAFETY: we found the count at zero.
            unsafe { self.serve() };
        }
        reply
    }

    /// Returns the value. Every request has run by now.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }

    /// Queues `job`, and returns whether the caller must have it served. Safe in a signal handler.
    pub(super) fn count_in(&self, job: Box<Node<Job<T>>>) -> bool {
        self.jobs.push_node(job);
        self.callers.fetch_add(1, Ordering::AcqRel) == 0
    }

    /// # Safety
    ///
    /// Call it once after each [`count_in`](Self::count_in) that returned true, and never otherwise.
    pub(super) unsafe fn serve(&self) {
        let was_serving = SERVING.with(|serving| serving.replace(true));
        let mut answered = 1;
        while answered > 0 {
            // A gap in the queue needs no waiting: the caller that made it has yet to count itself in,
            // and the jobs beyond will be served then.
            // SAFETY: the count stays above zero, so we are the only server.
            while let Some(job) = unsafe { self.jobs.pop_before_gap() } {
                // SAFETY: as above.
                let run = || self.value.with_mut(|value| job(unsafe { &mut *value }));
                // A waker or an unwanted result's destructor may panic too. The panic hook has
                // reported it, and it is no business of the thread that happens to be serving.
                contain_panic(run);
            }
            answered = self.callers.fetch_sub(answered, Ordering::AcqRel) - answered;
        }
        SERVING.with(|serving| serving.set(was_serving));
    }
}

/// Runs `work` and never unwinds, even if it panics with a payload whose destructor panics.
fn contain_panic(work: impl FnOnce()) {
    let mut outcome = catch_unwind(AssertUnwindSafe(work));
    while let Err(payload) = outcome {
        outcome = catch_unwind(AssertUnwindSafe(|| drop(payload)));
    }
}

impl<T: Send> GuardedSection<T> for QueuedSection<T> {
    fn new(value: T) -> Self {
        Self {
            jobs: MpscQueue::default(),
            callers: AtomicUsize::new(0),
            value: UnsafeCell::new(value),
        }
    }

    fn submit<R: Send + 'static>(
        &self,
        request: impl FnMut(&mut T) -> R + Send + 'static,
    ) -> Reply<R> {
        QueuedSection::submit(self, request)
    }
}

opaque_debug!(QueuedSection<T>);
