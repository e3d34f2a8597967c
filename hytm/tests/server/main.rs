//! Waiting in a server: who is woken, how often, and what holds whom up.

#![cfg(not(hytm_loom))]
// `Ok(call())` keeps a closure of one step on one line.
#![allow(clippy::unit_arg)]

mod executor;
mod failing;
mod priority;
#[allow(dead_code)]
#[path = "../engine/support.rs"]
mod support;
mod turns;
mod yielding;

use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use hytm::{StmResult, TVar, Transaction, guard};
use hytm_stm::dispatch::{self, Dispatch, Step};

use support::{Count, OnDrop};

#[derive(Default)]
struct Alarm(Count);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.0.bump();
    }
}

/// A future that the test polls by hand.
struct Manual<'a, T> {
    future: std::pin::Pin<Box<dyn Future<Output = T> + 'a>>,
    alarm: Arc<Alarm>,
}

impl<'a, T> Manual<'a, T> {
    /// Polls it once, which must suspend it.
    fn asleep(future: impl Future<Output = T> + 'a) -> Self {
        let mut this = Self {
            future: Box::pin(future),
            alarm: Arc::default(),
        };
        assert!(this.poll().is_pending());
        this
    }

    fn poll(&mut self) -> Poll<T> {
        let waker = Waker::from(Arc::clone(&self.alarm));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }

    fn wakes(&self) -> usize {
        self.alarm.0.get()
    }

    /// Polls it each time that it is woken.
    fn finish(&mut self) -> T {
        let mut seen = 0;
        loop {
            self.alarm.0.wait_for(seen + 1);
            seen = self.wakes();
            if let Poll::Ready(result) = self.poll() {
                return result;
            }
        }
    }
}

fn take_one(tx: &mut Transaction, stock: &TVar<u32>) -> StmResult<()> {
    guard(stock.update(tx, |count| (count.saturating_sub(1), count > 0))?)
}

/// Runs `others` while a thread is stopped at `step` of committing `body`.
fn while_stopped(
    step: Step,
    body: impl FnMut(&mut Transaction) -> StmResult<()> + Send,
    others: impl FnOnce(),
) {
    struct StopsAt<'a>(Option<Step>, &'a Barrier);
    // SAFETY: it opens no section.
    unsafe impl Dispatch for StopsAt<'_> {
        fn reached(&mut self, step: Step) {
            if self.0.take_if(|at| *at == step).is_some() {
                self.1.wait();
                self.1.wait();
            }
        }
    }
    let gate = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| dispatch::atomically(StopsAt(Some(step), &gate), body));
        gate.wait();
        let _thaw = OnDrop(|| _ = gate.wait());
        others();
    });
}
