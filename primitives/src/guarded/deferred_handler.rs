use std::ffi::c_int;
use std::io;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};

use signal_hook_registry::SigId;

use super::QueuedSection;
use super::queued_section::Job;
use super::signal_number::deferrable_set;
use super::stand_in::StandIn;
use crate::nonblocking::mpsc_queue::Node;
use crate::nonblocking::opaque_debug;

/// A signal handler in two halves, as a kernel splits an interrupt. Unix only.
///
/// The first half runs in the signal's context, where it only queues a request that was allocated
/// beforehand. The second half is that request to a [`QueuedSection`]: ordinary code, which may
/// allocate and lock, and never interrupts another request. Whoever is serving the section runs it.
/// If nobody is, a thread that belongs to the handler does. That thread masks every signal but the
/// faults, and a thread or process that a request starts there inherits its mask.
///
/// ```no_run
/// use std::sync::Arc;
/// use hytm_primitives::guarded::{DeferredHandler, GuardedSection, QueuedSection};
///
/// let log = Arc::new(QueuedSection::new(Vec::new()));
/// let _handler = DeferredHandler::install(libc::SIGHUP, &log, |log, signals| {
///     log.push(format!("{signals} hang-ups"));
/// })?;
/// log.submit(|log| log.push("started".to_owned()));
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// Other handlers of the signal keep running. Dropping this one removes it, but does not bring back
/// the signal's default action. Signals that it has already caught still get their second half.
///
/// A forked child inherits the first half but not the thread, so it must not use the section or drop
/// the handler. Signals that it catches do not affect the parent.
///
/// - **Progress:** the first half is wait-free; the second is as any other request.
/// - **Fairness:** the second half takes its turn in the queue.
/// - **Needs:** swap, fetch-and-add, `sigaction`, a socket pair and a thread.
#[must_use = "the handler is removed as soon as it is dropped"]
pub struct DeferredHandler<T: 'static> {
    first_half: SigId,
    second_half: Option<Arc<SecondHalf<T>>>,
    section: Arc<QueuedSection<T>>,
    _stand_in: StandIn,
}

type Work<T> = Box<dyn Fn(&mut T, usize) + Send + Sync>;

struct SecondHalf<T> {
    work: Work<T>,
    signals: AtomicUsize,
    /// The request that the next signal will queue, or null while it is in the queue. Every swap
    /// acquires and releases, so a signal that finds null is counted before the request reads `signals`.
    spare: AtomicPtr<Node<Job<T>>>,
}

impl<T: 'static> SecondHalf<T> {
    /// Runs in the signal's context.
    fn count_signal(&self) -> Option<Box<Node<Job<T>>>> {
        self.signals.fetch_add(1, Ordering::Relaxed);
        let request = self.spare.swap(ptr::null_mut(), Ordering::AcqRel);
        // SAFETY: we swapped the box out.
        (!request.is_null()).then(|| unsafe { Box::from_raw(request) })
    }

    fn allocate_spare(self: &Arc<Self>) {
        let this = Arc::downgrade(self);
        let job: Job<T> = Box::new(move |value| {
            let this = this.upgrade().expect("kept alive by a later request");
            this.allocate_spare();
            match this.signals.swap(0, Ordering::Relaxed) {
                0 => {}
                signals => (this.work)(value, signals),
            }
        });
        self.spare
            .swap(Box::into_raw(Node::new(Some(job))), Ordering::AcqRel);
    }
}

impl<T> Drop for SecondHalf<T> {
    fn drop(&mut self) {
        let spare = *self.spare.get_mut();
        if !spare.is_null() {
            // SAFETY: nobody has swapped the box out.
            drop(unsafe { Box::from_raw(spare) });
        }
    }
}

impl<T: Send + 'static> DeferredHandler<T> {
    /// Has `second_half` run in `section` after each `signal`. Signals that arrive close together may
    /// share a run; its second argument says how many it stands for. A panic ends only that run.
    ///
    /// # Errors
    ///
    /// For a signal that [`MaskedSection::new`](super::MaskedSection::new) refuses, or if the system
    /// refuses the socket pair, the thread or the handler.
    pub fn install(
        signal: c_int,
        section: &Arc<QueuedSection<T>>,
        second_half: impl Fn(&mut T, usize) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        deferrable_set(&[signal])?;
        let second_half = Arc::new(SecondHalf {
            work: Box::new(second_half),
            signals: AtomicUsize::new(0),
            spare: AtomicPtr::default(),
        });
        second_half.allocate_spare();

        let stand_in = StandIn::spawn(format!("hytm-signal-{signal}"), Arc::clone(section))?;
        let bell = Arc::clone(&stand_in.bell);
        let (counter, queue) = (Arc::clone(&second_half), Arc::clone(section));
        let first_half = move || {
            if counter
                .count_signal()
                .is_some_and(|request| queue.count_in(request))
            {
                // SAFETY: we found the count at zero.
                unsafe { bell.call_to_serve() };
            }
        };
        // SAFETY: the first half uses atomics and one `send`. It cannot allocate, free, lock or panic.
        let first_half = unsafe { signal_hook_registry::register(signal, first_half) }?;
        Ok(Self {
            first_half,
            second_half: Some(second_half),
            section: Arc::clone(section),
            _stand_in: stand_in,
        })
    }
}

impl<T> Drop for DeferredHandler<T> {
    fn drop(&mut self) {
        // Waits for running first halves, so none calls the stand-in after it has ended.
        signal_hook_registry::unregister(self.first_half);
        // This request runs after the last one that a signal queued.
        let second_half = self.second_half.take();
        self.section.submit(move |_| drop(second_half));
    }
}

opaque_debug!(DeferredHandler<T>);
