//! A service in which thousands of tokio workers take jobs from an urgent and a routine queue.
//!
//! A job owns its reply channel, so it is not `Clone`, and travels in a `Parcel`. Jobs are turned
//! away, fail and crash, and the service closes while clients are still submitting. Every client
//! hears what became of its job, and the accounts add up.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use hytm::collections::{Closed, Parcel, TQueue};
use hytm::{StmResult, TVar, Transaction, abort, atomically_async, guard, try_atomically_async};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::sleep;

const WORKERS: usize = 5_000;
const CLIENTS: u32 = 200;
/// The service closes once it has accepted this many jobs.
const ENOUGH: u32 = 10_000;
/// What each client can spend. An accepted job costs 1, unless it fails.
const CREDIT: u32 = 60;

struct Job {
    number: u32,
    reply: oneshot::Sender<io::Result<u64>>,
}

impl Job {
    async fn run(self) {
        sleep(Duration::from_millis(1)).await;
        let result = match self.number % 100 {
            // Unlike `panic!`, this prints nothing.
            13 => std::panic::resume_unwind(Box::new("a bug in the job")),
            7 | 77 => Err(io::Error::other("the disk is full")),
            _ => Ok(u64::from(self.number).pow(2)),
        };
        // The client may have stopped listening.
        let _ = self.reply.send(result);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Done,
    Failed,
    Crashed,
    NoCredit,
    TooLate,
}

struct Service {
    urgent: TQueue<Parcel<Job>>,
    routine: TQueue<Parcel<Job>>,
    accepted: TVar<u32>,
}

impl Service {
    /// Charges `credit` and queues the job, or does neither. Waits for room in the queue.
    async fn submit(&self, job: Job, credit: &TVar<u32>) -> Result<(), (Outcome, Job)> {
        let is_urgent = job.number % 5 == 0;
        let queue = if is_urgent {
            &self.urgent
        } else {
            &self.routine
        };
        let parcel = Parcel::new(job);
        let submitted = try_atomically_async(|tx| {
            let Some(left) = credit.read(tx)?.checked_sub(1) else {
                return abort(Outcome::NoCredit);
            };
            credit.write(tx, left)?;
            match queue.push_or_closed(tx, parcel.clone())? {
                Ok(()) => Ok(self.accepted.modify(tx, |count| count + 1)?),
                // This takes back the charge.
                Err(Closed(_)) => abort(Outcome::TooLate),
            }
        });
        let Err(refusal) = submitted.await else {
            return Ok(());
        };
        let job = atomically_async(|tx| parcel.claim(tx)).await.into_inner();
        Err((refusal, job))
    }

    /// Waits for a job, preferring an urgent one. `None` once the service is closed and drained.
    async fn next_job(&self) -> Option<Job> {
        let claim = atomically_async(|tx| {
            // The queues close together, so the second speaks for both.
            let parcel = tx.or(
                |tx| self.urgent.pop(tx).map(Ok),
                |tx| self.routine.pop_or_closed(tx),
            )?;
            parcel.ok().map(|parcel| parcel.claim(tx)).transpose()
        });
        claim.await.map(|claim| claim.into_inner())
    }

    fn close(&self, tx: &mut Transaction) -> StmResult<bool> {
        self.urgent.close(tx)?;
        self.routine.close(tx)
    }

    /// Returns how many jobs this worker took.
    async fn work(self: Arc<Self>) -> u32 {
        let mut taken = 0;
        while let Some(job) = self.next_job().await {
            // In a task of its own, a job that panics takes nothing else with it.
            let _ = tokio::spawn(job.run()).await;
            taken += 1;
        }
        taken
    }

    /// Submits one job after another until one is refused.
    async fn client(self: Arc<Self>, id: u32) -> Vec<Outcome> {
        // Every tenth runs out early.
        let budget = if id % 10 == 0 { CREDIT / 10 } else { CREDIT };
        let (credit, mut outcomes) = (TVar::new(budget), Vec::new());
        for number in id * 1_001.. {
            let (reply, answer) = oneshot::channel();
            if let Err((refusal, job)) = self.submit(Job { number, reply }, &credit).await {
                assert_eq!(job.number, number, "a refused job must come back");
                outcomes.push(refusal);
                break;
            }
            let outcome = match answer.await {
                Ok(Ok(square)) => {
                    assert_eq!(square, u64::from(number).pow(2));
                    Outcome::Done
                }
                Ok(Err(_)) => Outcome::Failed,
                Err(_) => Outcome::Crashed,
            };
            if outcome != Outcome::Done {
                atomically_async(|tx| credit.modify(tx, |left| left + 1)).await;
            }
            outcomes.push(outcome);
        }
        let done = outcomes.iter().filter(|&&it| it == Outcome::Done).count();
        assert_eq!(credit.read_atomic(), budget - done as u32, "a wrong charge");
        outcomes
    }
}

async fn run() {
    let service = Arc::new(Service {
        urgent: TQueue::bounded(8),
        routine: TQueue::bounded(32),
        accepted: TVar::new(0),
    });
    let workers: JoinSet<_> = (0..WORKERS).map(|_| service.clone().work()).collect();
    let clients: JoinSet<_> = (0..CLIENTS).map(|id| service.clone().client(id)).collect();

    atomically_async(|tx| {
        guard(service.accepted.read(tx)? >= ENOUGH)?;
        service.close(tx)
    })
    .await;
    let taken: u32 = workers.join_all().await.into_iter().sum();
    let mut tally = BTreeMap::new();
    for outcome in clients.join_all().await.into_iter().flatten() {
        *tally.entry(outcome).or_insert(0) += 1;
    }

    let answered: u32 = tally
        .range(..=Outcome::Crashed)
        .map(|(_, count)| count)
        .sum();
    let accepted = service.accepted.read_atomic();
    assert_eq!(
        [taken, answered],
        [accepted; 2],
        "a job was lost or run twice"
    );
    println!("{tally:?}");
    println!("each of {accepted} accepted jobs ran once, and all {WORKERS} workers have stopped");
}

fn main() -> io::Result<()> {
    tokio::runtime::Runtime::new()?.block_on(run());
    Ok(())
}
