//! Threads that wait.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Barrier, Condvar, Mutex, mpsc};
use std::thread;

use hytm::collections::TQueue;
use hytm::{TVar, atomically, guard};

use crate::measure::{Row, SETTLING, Stopwatch, Times};
use crate::{Crowd, Receipts};

const THREADS: u64 = 256;

pub fn rows() -> Vec<Row> {
    vec![
        Row {
            name: format!("one_of/{THREADS}_threads/pop"),
            signals: 2_000,
            contestants: vec![
                ("TQueue", one::<TQueue<u64>>),
                ("crossbeam-channel", one::<Channel>),
                ("Condvar", one::<Counted<false>>),
            ],
        },
        Row {
            name: format!("all_of/{THREADS}_threads"),
            signals: 30,
            contestants: vec![
                ("TVar<u64>", all::<TVar<u64>>),
                ("Condvar", all::<Counted<true>>),
            ],
        },
        Row {
            name: "ping_pong/threads".into(),
            signals: 5_000,
            contestants: vec![
                ("TQueue", ping_pong::<TQueue<u64>>),
                ("crossbeam-channel", ping_pong::<Channel>),
                ("Condvar", ping_pong::<Counted<false>>),
            ],
        },
    ]
}

trait Signal: Default + Sync {
    fn send(&self);

    /// For a waiter that has got through `passed` times before.
    fn wait(&self, passed: u64);
}

fn one<S: Signal>(signals: u64) -> Times {
    wake::<S>(1, signals)
}

fn all<S: Signal>(signals: u64) -> Times {
    wake::<S>(THREADS, signals)
}

fn wake<S: Signal>(woken: u64, signals: u64) -> Times {
    let waiters = THREADS;
    let crowd = Crowd { waiters, woken };
    let (signal, receipts, is_over) = (S::default(), Receipts::default(), AtomicBool::new(false));
    let (started, (report, received)) = (Barrier::new(waiters as usize + 1), mpsc::channel());
    let wait = || {
        started.wait();
        for passed in 0.. {
            signal.wait(passed);
            if is_over.load(SeqCst) {
                break;
            }
            if receipts.completes(crowd) {
                report.send(()).unwrap();
            }
        }
    };
    thread::scope(|scope| {
        (0..waiters).for_each(|_| drop(scope.spawn(wait)));
        started.wait();
        thread::sleep(SETTLING);
        let stopwatch = Stopwatch::start();
        for _ in 0..signals {
            signal.send();
            received.recv().unwrap();
        }
        let times = stopwatch.stop();
        is_over.store(true, SeqCst);
        (0..waiters / woken).for_each(|_| signal.send());
        times
    })
}

fn ping_pong<S: Signal>(signals: u64) -> Times {
    let (there, back) = (S::default(), S::default());
    thread::scope(|scope| {
        scope.spawn(|| {
            for passed in 0..signals {
                there.wait(passed);
                back.send();
            }
        });
        let stopwatch = Stopwatch::start();
        for passed in 0..signals {
            there.send();
            back.wait(passed);
        }
        stopwatch.stop()
    })
}

impl Signal for TQueue<u64> {
    fn send(&self) {
        atomically(|tx| self.push(tx, 0));
    }

    fn wait(&self, _: u64) {
        atomically(|tx| self.pop(tx));
    }
}

impl Signal for TVar<u64> {
    fn send(&self) {
        atomically(|tx| self.modify(tx, |sent| sent + 1));
    }

    fn wait(&self, passed: u64) {
        atomically(|tx| guard(self.read(tx)? > passed));
    }
}

struct Channel(
    crossbeam_channel::Sender<u64>,
    crossbeam_channel::Receiver<u64>,
);

impl Default for Channel {
    fn default() -> Self {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Self(sender, receiver)
    }
}

impl Signal for Channel {
    fn send(&self) {
        self.0.send(0).unwrap();
    }

    fn wait(&self, _: u64) {
        self.1.recv().unwrap();
    }
}

/// A count of signals, each of which is for `ALL` waiters, or else is used up by one.
#[derive(Default)]
struct Counted<const ALL: bool>(Mutex<u64>, Condvar);

impl<const ALL: bool> Signal for Counted<ALL> {
    fn send(&self) {
        *self.0.lock().unwrap() += 1;
        if ALL {
            self.1.notify_all();
        } else {
            self.1.notify_one();
        }
    }

    fn wait(&self, passed: u64) {
        let is_short = |count: &mut u64| *count <= if ALL { passed } else { 0 };
        let mut count = self.1.wait_while(self.0.lock().unwrap(), is_short).unwrap();
        *count -= u64::from(!ALL);
    }
}
