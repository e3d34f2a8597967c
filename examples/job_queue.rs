//! Tokio workers take jobs from an urgent and a routine queue, and stop waiting after a timeout.
//!
//! A timeout drops the waiting future. That loses nothing: a job is either returned or still queued.

use std::sync::Arc;
use std::time::Duration;

use hytm::collections::TQueue;
use hytm::{TVar, atomically, atomically_async};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

const WORKERS: usize = 4;
const JOBS: u32 = 1000;
const BURST: u32 = 250;
const PATIENCE: Duration = Duration::from_millis(20);

type Job = u32;

struct Office {
    urgent: TQueue<Job>,
    routine: TQueue<Job>,
    closed: TVar<bool>,
}

impl Office {
    /// Waits for room in the queue.
    async fn submit(&self, job: Job, urgent: bool) {
        let queue = if urgent { &self.urgent } else { &self.routine };
        atomically_async(|tx| queue.push(tx, job)).await;
    }

    /// Waits for a job in either queue, preferring an urgent one. `None` if none comes in time.
    async fn next_job(&self) -> Option<Job> {
        let job = atomically_async(|tx| tx.or(|tx| self.urgent.pop(tx), |tx| self.routine.pop(tx)));
        timeout(PATIENCE, job).await.ok()
    }

    /// Returns the jobs done and the number of timeouts.
    async fn work(self: Arc<Self>) -> (Vec<Job>, u32) {
        let (mut done, mut timeouts) = (Vec::new(), 0);
        loop {
            // Read first: only a wait that began after closing proves that nothing is left.
            let closed = self.closed.read_atomic();
            match self.next_job().await {
                Some(job) => done.push(job),
                None if closed => return (done, timeouts + 1),
                None => timeouts += 1,
            }
        }
    }
}

async fn run() {
    let office = Arc::new(Office {
        urgent: TQueue::bounded(8),
        routine: TQueue::bounded(32),
        closed: TVar::new(false),
    });

    office.submit(1, false).await;
    office.submit(2, true).await;
    assert_eq!(
        office.next_job().await,
        Some(2),
        "the urgent job must overtake"
    );
    assert_eq!(office.next_job().await, Some(1));
    assert_eq!(office.next_job().await, None, "an idle wait must time out");

    let workers: JoinSet<_> = (0..WORKERS).map(|_| office.clone().work()).collect();
    for job in 0..JOBS {
        if job % BURST == 0 {
            // Jobs then arrive just as workers give up.
            sleep(PATIENCE).await;
        }
        office.submit(job, job % 5 == 0).await;
    }
    atomically(|tx| office.closed.write(tx, true));

    let mut all_done = Vec::new();
    for (worker, (done, timeouts)) in workers.join_all().await.into_iter().enumerate() {
        println!("worker {worker}: {} jobs, {timeouts} timeouts", done.len());
        all_done.extend(done);
    }
    all_done.sort_unstable();
    assert!(
        all_done.into_iter().eq(0..JOBS),
        "a job was lost or done twice"
    );
    println!("each of {JOBS} jobs was done exactly once");
}

fn main() -> std::io::Result<()> {
    tokio::runtime::Runtime::new()?.block_on(run());
    Ok(())
}
