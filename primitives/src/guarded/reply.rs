//! The one-way channel by which a request's result returns. Neither end takes a lock.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll, Wake, Waker};
use std::{panic, ptr};

use crate::nonblocking::opaque_debug;
use crate::sync::{Arc, AtomicPtr, Ordering, UnsafeCell, const_thread_local, thread};

/// A request's result, or what it panicked with.
type Outcome<R> = std::thread::Result<R>;

/// No allocation has this address, because a `Waker` is aligned.
const DONE: *mut Waker = ptr::without_provenance_mut(1);

const_thread_local! {
    /// Whether this thread is running queued requests, and so must not sleep for one.
    pub(super) static SERVING: Cell<bool> = Cell::new(false);
}

/// The result of a request to a [`GuardedSection`](super::GuardedSection): a future for any executor.
///
/// Dropping it does not cancel the request.
///
/// # Panics
///
/// Polling passes on the request's panic, and panics if the result has already been returned.
pub struct Reply<R> {
    state: State<R>,
}

enum State<R> {
    Pending(Arc<Mailbox<R>>),
    Ready(Outcome<R>),
    Returned,
}

struct Mailbox<R> {
    /// The promise's until `waker` is `DONE`, and then the reply's.
    outcome: UnsafeCell<Option<Outcome<R>>>,
    /// Null, `DONE`, or a box that belongs to whoever swaps it out. Every update releases what it
    /// puts in and acquires what it takes out.
    waker: AtomicPtr<Waker>,
}

// SAFETY: the outcome is moved from one thread to another, never shared.
unsafe impl<R: Send> Sync for Mailbox<R> {}

/// The sending end of a [`Reply`]. Every promise is kept, since every request is run.
pub(super) struct Promise<R>(Arc<Mailbox<R>>);

impl<R> Promise<R> {
    pub(super) fn keep(self, outcome: Outcome<R>) {
        // SAFETY: `waker` is not `DONE` yet.
        self.0
            .outcome
            .with_mut(|slot| unsafe { *slot = Some(outcome) });
        let waker = self.0.waker.swap(DONE, Ordering::AcqRel);
        if !waker.is_null() {
            // SAFETY: we swapped it out.
            unsafe { Box::from_raw(waker) }.wake();
        }
    }
}

impl<R> Mailbox<R> {
    fn is_done(&self) -> bool {
        self.waker.load(Ordering::Acquire) == DONE
    }

    /// Puts `waker` in place of the last one, unless the outcome has arrived. Returns whether it did.
    fn register(&self, waker: &Waker) -> bool {
        let ours = Box::into_raw(Box::new(waker.clone()));
        let swapped = self
            .waker
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, |last| {
                (last != DONE).then_some(ours)
            });
        let unused = swapped.unwrap_or(ours);
        if !unused.is_null() {
            // SAFETY: either we swapped it out, or we never put it in.
            drop(unsafe { Box::from_raw(unused) });
        }
        swapped.is_ok()
    }
}

impl<R> Reply<R> {
    pub(super) fn pending() -> (Promise<R>, Self) {
        let mailbox = Arc::new(Mailbox {
            outcome: UnsafeCell::new(None),
            waker: AtomicPtr::new(ptr::null_mut()),
        });
        (
            Promise(Arc::clone(&mailbox)),
            Self {
                state: State::Pending(mailbox),
            },
        )
    }

    pub(super) fn ready(outcome: Outcome<R>) -> Self {
        Self {
            state: State::Ready(outcome),
        }
    }

    /// Whether the request has run.
    pub fn is_ready(&self) -> bool {
        match &self.state {
            State::Pending(mailbox) => mailbox.is_done(),
            State::Ready(_) | State::Returned => true,
        }
    }

    /// Sleeps until the request has run, and returns its result.
    ///
    /// # Panics
    ///
    /// If the request panicked. Also if this would sleep inside a request to a
    /// [`QueuedSection`](super::QueuedSection), where it could be waiting for itself.
    pub fn wait(mut self) -> R {
        if self.is_ready() {
            return self.take();
        }
        assert!(
            !SERVING.with(Cell::get),
            "a request to a guarded section must not wait for a reply"
        );
        let waker = Waker::from(std::sync::Arc::new(Unpark(thread::current())));
        loop {
            match Pin::new(&mut self).poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(result) => return result,
                Poll::Pending => thread::park(),
            }
        }
    }

    fn take(&mut self) -> R {
        let outcome = match std::mem::replace(&mut self.state, State::Returned) {
            // SAFETY: both callers have seen `DONE`.
            State::Pending(mailbox) => mailbox.outcome.with_mut(|slot| unsafe { (*slot).take() }),
            State::Ready(outcome) => Some(outcome),
            State::Returned => None,
        };
        outcome
            .expect("this reply has already returned its result")
            .unwrap_or_else(|payload| panic::resume_unwind(payload))
    }
}

impl<R> Unpin for Reply<R> {}

impl<R> Future for Reply<R> {
    type Output = R;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<R> {
        match &self.state {
            State::Pending(mailbox) if !mailbox.is_done() && mailbox.register(context.waker()) => {
                Poll::Pending
            }
            _ => Poll::Ready(self.take()),
        }
    }
}

struct Unpark(thread::Thread);

impl Wake for Unpark {
    fn wake(self: std::sync::Arc<Self>) {
        self.0.unpark();
    }
}

opaque_debug!(Reply<R>);
