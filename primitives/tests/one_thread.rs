//! A program with one thread masks a signal. No thread that the library started may take it.

#[cfg(not(all(unix, not(hytm_loom))))]
fn main() {}

#[cfg(all(unix, not(hytm_loom)))]
fn main() {
    use std::mem::MaybeUninit;
    use std::sync::{Arc, mpsc};
    use std::thread;
    use std::time::Duration;

    use hytm_primitives::guarded::{DeferredHandler, GuardedSection, MaskedSection, QueuedSection};
    use hytm_primitives::nonblocking::{Stack, TStack};

    /// Sends `signal` to the whole process, gives other threads time to take it, and returns
    /// whether it is still pending.
    fn stays_pending(signal: libc::c_int) -> bool {
        // SAFETY: the signal goes to this process alone.
        assert_eq!(unsafe { libc::kill(libc::getpid(), signal) }, 0);
        thread::sleep(Duration::from_millis(20));
        let mut pending = MaybeUninit::zeroed();
        // SAFETY: the first call fills the set.
        unsafe {
            libc::sigpending(pending.as_mut_ptr());
            libc::sigismember(pending.as_ptr(), signal) == 1
        }
    }

    // SAFETY: it has no preconditions. The usual deadline would be a second thread.
    unsafe { libc::alarm(120) };

    let section = Arc::new(QueuedSection::new(()));
    let (report, reports) = mpsc::channel();
    let second_half = move |(): &mut (), signals| report.send(signals).unwrap();
    let _handler = DeferredHandler::install(libc::SIGHUP, &section, second_half).unwrap();

    for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGUSR1, libc::SIGTRAP] {
        // Replaced values start the thread that drops them.
        TStack::default().push(signal.to_string());
        MaskedSection::new(&[signal]).unwrap().run(|| {
            assert!(stays_pending(signal));
            // SAFETY: ignoring a signal runs no code, and discards the pending one.
            unsafe { libc::signal(signal, libc::SIG_IGN) };
        });
    }

    MaskedSection::new(&[libc::SIGHUP]).unwrap().run(|| {
        assert!(stays_pending(libc::SIGHUP));
        assert!(reports.try_recv().is_err());
    });
    assert_eq!(reports.recv(), Ok(1));
}
