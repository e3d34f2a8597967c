//! A transaction that is a value and not a closure.
//!
//! The engine only runs closures. So a thread runs one attempt, whose closure carries out the steps
//! that it is sent, until the sender hangs up.

use std::panic;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hytm::{StmError, StmResult, TVar, Transaction};

enum Request {
    Step(Box<dyn FnOnce(&mut Transaction<'_>) + Send>),
    BeginBranch,
    EndBranch { undo: bool },
    Commit,
}

/// Dropping it discards the attempt.
#[derive(Default)]
pub(crate) struct Detached(Option<Worker>);

struct Worker {
    requests: Sender<Request>,
    committed: JoinHandle<bool>,
}

impl Detached {
    #[cold]
    #[inline(never)]
    pub(crate) fn read<T: Clone + Send + Sync + 'static>(&mut self, var: &TVar<T>) -> StmResult<T> {
        let var = var.clone();
        self.step(move |tx| var.read(tx))
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn write<T: Send + Sync + 'static>(
        &mut self,
        var: &TVar<T>,
        value: T,
    ) -> StmResult<()> {
        let var = var.clone();
        self.step(move |tx| var.write(tx, value))
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn modify<T: Clone + Send + Sync + 'static>(
        &mut self,
        var: &TVar<T>,
        f: impl FnOnce(T) -> T,
    ) -> StmResult<()> {
        let old = self.read(var)?;
        self.write(var, f(old))
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn replace<T: Clone + Send + Sync + 'static>(
        &mut self,
        var: &TVar<T>,
        value: T,
    ) -> StmResult<T> {
        let old = self.read(var)?;
        self.write(var, value).map(|()| old)
    }

    pub(crate) fn begin_branch(&mut self) {
        self.send(Request::BeginBranch);
    }

    pub(crate) fn end_branch(&mut self, undo: bool) {
        self.send(Request::EndBranch { undo });
    }

    #[cfg_attr(not(feature = "bench"), allow(dead_code))]
    pub(crate) fn commit(&mut self) -> bool {
        if let Some(worker) = &self.0 {
            // A worker that has gone has panicked, which `finish` passes on.
            let _ = worker.requests.send(Request::Commit);
        }
        self.finish()
    }

    fn step<R: Send + 'static>(
        &mut self,
        step: impl FnOnce(&mut Transaction<'_>) -> StmResult<R> + Send + 'static,
    ) -> StmResult<R> {
        let (answer, answered) = mpsc::channel();
        self.send(Request::Step(Box::new(move |tx| {
            drop(answer.send(step(tx)));
        })));
        answered.recv().unwrap_or_else(|_| {
            self.finish();
            unreachable!("only a panic leaves a step unanswered")
        })
    }

    fn send(&mut self, request: Request) {
        let worker = self.0.get_or_insert_with(|| {
            let (requests, received) = mpsc::channel();
            let committed = thread::spawn(move || run_attempt(received));
            Worker {
                requests,
                committed,
            }
        });
        // A worker that has gone has panicked, which the next step passes on.
        let _ = worker.requests.send(request);
    }

    /// Hangs up, and says whether every step so far is committed.
    fn finish(&mut self) -> bool {
        self.0.take().is_none_or(|worker| {
            drop(worker.requests);
            let outcome = worker.committed.join();
            outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))
        })
    }
}

fn run_attempt(requests: Receiver<Request>) -> bool {
    // With no time to spare, the engine makes one attempt.
    let outcome = hytm::atomically_timeout(Duration::ZERO, |tx| {
        loop {
            match serve(tx, &requests) {
                Served::Commit => return Ok(()),
                Served::HungUp => return Err(StmError::Failure),
                // The branch began before the last commit.
                Served::Branch { .. } => {}
            }
        }
    });
    outcome.is_ok()
}

/// What `serve` stopped at.
enum Served {
    Branch { undo: bool },
    Commit,
    HungUp,
}

fn serve(tx: &mut Transaction<'_>, requests: &Receiver<Request>) -> Served {
    for request in requests {
        match request {
            Request::Step(step) => step(tx),
            Request::BeginBranch => {
                let branch = hytm::optionally(tx, |tx| match serve(tx, requests) {
                    Served::Branch { undo: true } => hytm::retry(),
                    served => Ok(served),
                });
                match branch {
                    Ok(Some(Served::Branch { .. }) | None) | Err(_) => {}
                    Ok(Some(served)) => return served,
                }
            }
            Request::EndBranch { undo } => return Served::Branch { undo },
            Request::Commit => return Served::Commit,
        }
    }
    Served::HungUp
}
