//! Runs futures on the calling thread, with no timer but the library's.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

/// A thread frozen halfway through `unpark` makes every later `unpark` do nothing. So a parked
/// thread looks at its flag this often. A wake-up that the library lost still hangs it.
const NAP: Duration = Duration::from_millis(100);

struct Unpark {
    thread: Thread,
    is_woken: AtomicBool,
}

impl Unpark {
    fn this_thread() -> Arc<Self> {
        Arc::new(Self {
            thread: thread::current(),
            is_woken: AtomicBool::new(false),
        })
    }

    fn wait(&self) {
        // Pairs with the store in `wake`.
        while !self.is_woken.swap(false, Acquire) {
            thread::park_timeout(NAP);
        }
    }
}

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Release);
        self.thread.unpark();
    }
}

pub fn block_on<F: Future>(future: F) -> F::Output {
    let unpark = Unpark::this_thread();
    let (mut future, waker) = (pin!(future), Waker::from(Arc::clone(&unpark)));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => unpark.wait(),
        }
    }
}

/// Cancels `future` if it has not finished after so many `polls`, and then gives `None`.
pub fn poll_and_drop<F: Future>(future: F, polls: u32) -> Option<F::Output> {
    let (mut future, waker) = (pin!(future), Waker::from(Unpark::this_thread()));
    let mut context = Context::from_waker(&waker);
    (0..polls).find_map(|_| match future.as_mut().poll(&mut context) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    })
}
