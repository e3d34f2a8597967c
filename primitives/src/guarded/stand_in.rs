//! The thread that serves a section for a signal handler, which must not run requests itself.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread::{self, JoinHandle};

use super::{MaskedSection, QueuedSection};

/// Dropping it ends the thread, once that has served for every earlier call.
pub(super) struct StandIn {
    pub(super) bell: Arc<Bell>,
    thread: Option<JoinHandle<()>>,
}

/// A forked child shares the socket: it can send bytes of its own, and keep the socket from closing.
/// So a byte only wakes the thread, and the flags, which a child cannot reach, say what for.
pub(super) struct Bell {
    sender: UnixStream,
    receiver: UnixStream,
    /// The release of each flag pairs with the thread's acquire.
    must_serve: AtomicBool,
    must_end: AtomicBool,
}

impl Bell {
    /// Has the thread serve. Safe in a signal handler.
    ///
    /// # Safety
    ///
    /// It takes the place of one call of [`QueuedSection::serve`], under the same condition.
    pub(super) unsafe fn call_to_serve(&self) {
        self.ring(&self.must_serve);
    }

    fn ring(&self, reason: &AtomicBool) {
        reason.store(true, Release);
        // If the socket is full, the thread has bytes enough to wake it.
        let _ = (&self.sender).write_all(&[0]);
    }

    fn answer<T>(&self, section: &QueuedSection<T>) {
        let mut is_last = false;
        while !is_last && (&self.receiver).read_exact(&mut [0]).is_ok() {
            // Read first, so that no call made before the end is missed.
            is_last = self.must_end.load(Acquire);
            if self.must_serve.swap(false, Acquire) {
                // SAFETY: we took the flag that one `call_to_serve` set.
                unsafe { section.serve() };
            }
        }
    }
}

impl StandIn {
    pub(super) fn spawn<T: Send + 'static>(
        name: String,
        section: Arc<QueuedSection<T>>,
    ) -> io::Result<Self> {
        let (sender, receiver) = UnixStream::pair()?;
        sender.set_nonblocking(true)?;
        let bell = Arc::new(Bell {
            sender,
            receiver,
            must_serve: AtomicBool::new(false),
            must_end: AtomicBool::new(false),
        });
        let heard = Arc::clone(&bell);
        let builder = thread::Builder::new().name(name);
        // The thread inherits the mask, so it never takes a signal that the program's threads hold off.
        let thread = MaskedSection::all().run(|| builder.spawn(move || heard.answer(&section)))?;
        Ok(Self {
            bell,
            thread: Some(thread),
        })
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.bell.ring(&self.bell.must_end);
        // A request that drops the handler may be running on that very thread.
        let is_another = |it: &mut JoinHandle<()>| it.thread().id() != thread::current().id();
        if let Some(thread) = self.thread.take_if(is_another) {
            let _ = thread.join();
        }
    }
}
