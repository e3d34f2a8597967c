//! The background threads, and life without them.

use std::sync::mpsc::{self, TryRecvError};
use std::time::Duration;

use hytm::{TVar, TimedOut, atomically, atomically_async, atomically_timeout_async, guard};

use crate::destructors::beside_a_reader;
use crate::in_new_process;
use crate::support::{Census, guarded, set};

/// The name and blocked signals of each background thread.
#[cfg(target_os = "linux")]
fn background_threads() -> Vec<(String, u64)> {
    let describe = |task: std::fs::DirEntry| {
        let status = std::fs::read_to_string(task.path().join("status")).ok()?;
        let field = |name| {
            status
                .lines()
                .find_map(|line| line.strip_prefix(name))
                .map(str::trim)
        };
        let blocked = u64::from_str_radix(field("SigBlk:")?, 16).ok()?;
        Some((field("Name:")?.to_owned(), blocked))
    };
    let tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
    let mut threads: Vec<_> = tasks.filter_map(describe).collect();
    threads.retain(|(name, _)| name.starts_with("hytm-"));
    threads.sort();
    threads
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn they_start_when_needed_block_signals_and_exit_when_idle() {
    in_new_process("child_watches_the_threads", &[]);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs a new process"]
fn child_watches_the_threads() {
    let wait_for = |count: usize| loop {
        match background_threads() {
            threads if threads.len() == count => return threads,
            _ => std::thread::sleep(Duration::from_millis(5)),
        }
    };
    guarded(|| {
        let (number, text) = (TVar::new(0), TVar::new(String::new()));
        (0..10_000).for_each(|n| (set(&number, n), drop(TVar::new(n))).0);
        set(&text, String::from("nobody can be reading the old one"));
        std::thread::sleep(Duration::from_millis(50));
        assert_eq!(background_threads(), []);

        for _ in 0..2 {
            // A time that passed before the task had slept would need no timer.
            let wait = atomically_timeout_async(Duration::from_millis(300), |tx| {
                guard(number.read(tx)? < 0)
            });
            assert_eq!(runtime().block_on(wait), Err(TimedOut));
            beside_a_reader(|| set(&text, String::new()));
            let threads = wait_for(2);
            assert_eq!(
                [&threads[0].0, &threads[1].0],
                ["hytm-reclaimer", "hytm-timer"]
            );
            for signal in [
                libc::SIGINT,
                libc::SIGTERM,
                libc::SIGHUP,
                libc::SIGUSR1,
                libc::SIGALRM,
            ] {
                assert!(
                    threads
                        .iter()
                        .all(|(_, blocked)| (blocked >> (signal - 1)) & 1 == 1)
                );
            }
            wait_for(0);
        }
    });
}

#[test]
fn they_can_be_forbidden_either_way_and_a_typo_is_reported() {
    let child = "child_does_without";
    assert_eq!(in_new_process(child, &[("HYTM_BACKGROUND", "Off")]), "");
    let warning = in_new_process(child, &[("HYTM_MEMBARRIER", "of")]);
    let is_read = cfg!(all(
        target_os = "linux",
        target_arch = "x86_64",
        not(feature = "portable")
    ));
    assert_eq!(
        warning.contains("HYTM_MEMBARRIER is set to \"of\""),
        is_read,
        "{warning}"
    );
}

#[test]
#[ignore = "needs a new process"]
fn child_does_without() {
    if std::env::var_os("HYTM_BACKGROUND").is_none() {
        hytm::set_background_threads(false);
    }
    guarded(|| {
        // Later transactions drop what is left, even those on scalars.
        let ((sender, receiver), counter) = (mpsc::channel::<()>(), TVar::new(0));
        let slot = TVar::new(Some(sender));
        beside_a_reader(|| set(&slot, None));
        std::thread::sleep(Duration::from_millis(100));
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
        atomically(|tx| counter.modify(tx, |n| n + 1));
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));

        // Garbage stays bounded in a program that runs nothing but primitives.
        let (census, shared) = (Census::default(), std::sync::Arc::new(()));
        let var = TVar::new((census.make(0), shared.clone()));
        for _ in 0..100_000 {
            hytm::internal::atomically(|tx| var.write(tx, (census.make(0), shared.clone())));
        }
        let alive = std::sync::Arc::strong_count(&shared);
        assert!(alive < 50_000, "{alive}");
        assert_eq!(census.alive_after_flush(), 1);

        // Tasks still time out, and one that is never polled holds nobody up.
        let (flag, runtime) = (TVar::new(false), runtime());
        let expired =
            atomically_timeout_async(Duration::from_millis(5), |tx| guard(flag.read(tx)?));
        assert_eq!(runtime.block_on(expired), Err(TimedOut));
        let mut forgotten = Box::pin(atomically_async(|tx| guard(flag.read(tx)?)));
        let mut context = std::task::Context::from_waker(std::task::Waker::noop());
        assert!(forgotten.as_mut().poll(&mut context).is_pending());
        let shared = flag.clone();
        let behind = runtime.spawn(atomically_async(move |tx| guard(shared.read(tx)?)));
        runtime.block_on(async {
            tokio::task::yield_now().await;
            set(&flag, true);
            behind.await.unwrap();
        });
    });
    #[cfg(target_os = "linux")]
    assert_eq!(background_threads(), []);
}
