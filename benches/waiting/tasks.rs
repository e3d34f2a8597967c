//! Tasks that wait, on a tokio runtime with two threads.

use std::sync::Arc;

use hytm::collections::{TMVar, TPriorityQueue, TQueue, TSemaphore};
use hytm::{TVar, atomically_async, guard};
use tokio::runtime::Builder;
use tokio::sync::{Mutex, Notify, Semaphore, mpsc, watch};

use crate::measure::{Row, SETTLING, Stopwatch, Timer, Times};
use crate::{Crowd, Receipts};

const TASKS: u64 = 10_000;

pub fn rows() -> Vec<Row> {
    let one_of = |what: &str, ours: (&'static str, Timer), theirs| Row {
        name: format!("one_of/{TASKS}_tasks/{what}"),
        signals: 20_000,
        contestants: vec![ours, theirs],
    };
    let channel: (_, Timer) = ("tokio mpsc, shared receiver", one::<Channel>);
    let permits: (_, Timer) = ("tokio Semaphore", one::<Permits>);
    vec![
        one_of("pop", ("TQueue", one::<TQueue<u64>>), channel),
        one_of(
            "push",
            ("TQueue", one::<FullQueue>),
            ("tokio mpsc", one::<FullChannel>),
        ),
        one_of(
            "greatest",
            ("TPriorityQueue", one::<TPriorityQueue<u64>>),
            channel,
        ),
        one_of("take", ("TMVar", one::<TMVar<u64>>), channel),
        one_of("acquire", ("TSemaphore", one::<TSemaphore>), permits),
        one_of("guard", ("TVar<bool>", one::<TVar<bool>>), permits),
        Row {
            name: format!("all_of/{TASKS}_tasks"),
            signals: 10,
            contestants: vec![
                ("TVar<u64>", all::<TVar<u64>>),
                ("tokio watch", all::<Watch>),
            ],
        },
        Row {
            name: "ping_pong/tasks".into(),
            signals: 20_000,
            contestants: vec![
                ("TQueue", ping_pong::<TQueue<u64>>),
                ("tokio mpsc", ping_pong::<Channel>),
            ],
        },
    ]
}

trait Signal: Default + Send + Sync + 'static {
    fn send(&self) -> impl Future<Output = ()> + Send;

    /// For a waiter that has got through `passed` times before.
    fn wait(&self, passed: u64) -> impl Future<Output = ()> + Send;
}

fn one<S: Signal>(signals: u64) -> Times {
    wake::<S>(1, signals)
}

fn all<S: Signal>(signals: u64) -> Times {
    wake::<S>(TASKS, signals)
}

fn wake<S: Signal>(woken: u64, signals: u64) -> Times {
    let waiters = TASKS;
    let crowd = Crowd { waiters, woken };
    let shared = Arc::new((S::default(), Receipts::default(), Notify::new()));
    on_a_worker(async move {
        let started = Arc::new(Semaphore::new(0));
        for _ in 0..crowd.waiters {
            let (shared, started) = (shared.clone(), started.clone());
            tokio::spawn(async move {
                let (signal, receipts, received) = &*shared;
                started.add_permits(1);
                for passed in 0.. {
                    signal.wait(passed).await;
                    if receipts.completes(crowd) {
                        received.notify_one();
                    }
                }
            });
        }
        drop(started.acquire_many(crowd.waiters as u32).await);
        tokio::time::sleep(SETTLING).await;
        let (signal, _, received) = &*shared;
        let stopwatch = Stopwatch::start();
        for _ in 0..signals {
            signal.send().await;
            received.notified().await;
        }
        stopwatch.stop()
    })
}

fn ping_pong<S: Signal>(signals: u64) -> Times {
    let ours = Arc::new([S::default(), S::default()]);
    let theirs = ours.clone();
    on_a_worker(async move {
        tokio::spawn(async move {
            for passed in 0..signals {
                theirs[0].wait(passed).await;
                theirs[1].send().await;
            }
        });
        let stopwatch = Stopwatch::start();
        for passed in 0..signals {
            ours[0].send().await;
            ours[1].wait(passed).await;
        }
        stopwatch.stop()
    })
}

/// Runs `task` on a new runtime, and then drops the tasks that it spawned.
fn on_a_worker(task: impl Future<Output = Times> + Send + 'static) -> Times {
    let runtime = Builder::new_multi_thread()
        .worker_threads(2)
        .enable_time()
        .build()
        .unwrap();
    runtime.block_on(runtime.spawn(task)).unwrap()
}

/// Implements [`Signal`] with a transaction for each side.
macro_rules! transactional {
    ($signal:ty, |$it:ident, $tx:ident, $passed:pat_param| $send:expr, $wait:expr) => {
        impl Signal for $signal {
            async fn send(&self) {
                let $it = self;
                atomically_async(|$tx| $send).await;
            }

            async fn wait(&self, $passed: u64) {
                let $it = self;
                atomically_async(|$tx| $wait).await;
            }
        }
    };
}

transactional!(TQueue<u64>, |it, tx, _| it.push(tx, 0), it.pop(tx));
transactional!(FullQueue, |it, tx, _| it.0.pop(tx), it.0.push(tx, 0));
transactional!(TPriorityQueue<u64>, |it, tx, _| it.push(tx, 0), it.pop(tx));
transactional!(TMVar<u64>, |it, tx, _| it.put(tx, 0), it.take(tx));
transactional!(TSemaphore, |it, tx, _| it.release(tx), it.acquire(tx));
transactional!(
    TVar<bool>,
    |it, tx, _| it.write(tx, true),
    guard(it.replace(tx, false)?)
);
transactional!(
    TVar<u64>,
    |it, tx, passed| it.modify(tx, |sent| sent + 1),
    guard(it.read(tx)? > passed)
);

/// The waiters push, and the signal is room.
struct FullQueue(TQueue<u64>);

const CAPACITY: usize = 16;

impl Default for FullQueue {
    fn default() -> Self {
        let queue = TQueue::bounded(CAPACITY);
        hytm::atomically(|tx| queue.extend(tx, [0; CAPACITY]));
        Self(queue)
    }
}

/// Tokio has no channel for several receivers, so they take turns with one.
struct Channel(mpsc::Sender<u64>, Mutex<mpsc::Receiver<u64>>);

impl Default for Channel {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        Self(sender, Mutex::new(receiver))
    }
}

impl Signal for Channel {
    async fn send(&self) {
        self.0.send(0).await.unwrap();
    }

    async fn wait(&self, _: u64) {
        self.1.lock().await.recv().await;
    }
}

struct FullChannel(Channel);

impl Default for FullChannel {
    fn default() -> Self {
        let channel = Channel::default();
        while channel.0.try_send(0).is_ok() {}
        Self(channel)
    }
}

impl Signal for FullChannel {
    async fn send(&self) {
        self.0.wait(0).await;
    }

    async fn wait(&self, _: u64) {
        self.0.send().await;
    }
}

struct Permits(Semaphore);

impl Default for Permits {
    fn default() -> Self {
        Self(Semaphore::new(0))
    }
}

impl Signal for Permits {
    async fn send(&self) {
        self.0.add_permits(1);
    }

    async fn wait(&self, _: u64) {
        self.0.acquire().await.unwrap().forget();
    }
}

type Watch = watch::Sender<u64>;

impl Signal for Watch {
    async fn send(&self) {
        self.send_modify(|sent| *sent += 1);
    }

    async fn wait(&self, passed: u64) {
        let mut receiver = self.subscribe();
        receiver.wait_for(|&sent| sent > passed).await.unwrap();
    }
}
