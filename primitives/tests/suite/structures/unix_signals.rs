//! Each test has signals of its own, and sends them only to its own threads and children.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ffi::c_int;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use hytm_primitives::guarded::{DeferredHandler, GuardedSection, MaskedSection, QueuedSection};
use hytm_testkit::deadline;

use super::guarded::while_occupied;
use super::support::{Census, let_others_run, panic_message, wait_until};

thread_local! {
    static ALLOCATOR_CALLS: Cell<u64> = const { Cell::new(0) };
}

struct CountingAllocator;

// SAFETY: `System` does the work, and the counter allocates nothing.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATOR_CALLS.set(ALLOCATOR_CALLS.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        ALLOCATOR_CALLS.set(ALLOCATOR_CALLS.get() + 1);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// Unless it is masked, the signal is handled on this thread before this returns.
fn signal_this_thread(signal: c_int) {
    let calls = ALLOCATOR_CALLS.get();
    // SAFETY: the thread is alive, and the test has a handler in place.
    let status = unsafe { libc::pthread_kill(libc::pthread_self(), signal) };
    assert_eq!(status, 0);
    assert_eq!(
        ALLOCATOR_CALLS.get(),
        calls,
        "the handler used the allocator"
    );
}

fn count_deliveries(signal: c_int) -> impl Fn() -> u32 {
    let count = Arc::new(AtomicU32::new(0));
    let counter = Arc::clone(&count);
    // SAFETY: an atomic addition is safe in a handler.
    unsafe { signal_hook_registry::register(signal, move || _ = counter.fetch_add(1, SeqCst)) }
        .unwrap();
    move || count.load(SeqCst)
}

#[test]
fn a_masked_signal_arrives_when_the_outermost_section_that_masks_it_ends() {
    let (first, second) = (
        count_deliveries(libc::SIGUSR1),
        count_deliveries(libc::SIGUSR2),
    );
    let outer = MaskedSection::new(&[libc::SIGUSR1]).unwrap();
    let inner = MaskedSection::new(&[libc::SIGUSR1, libc::SIGUSR2]).unwrap();
    outer.run(|| {
        inner.run(|| {
            signal_this_thread(libc::SIGUSR1);
            signal_this_thread(libc::SIGUSR2);
            assert_eq!([first(), second()], [0, 0]);
        });
        assert_eq!([first(), second()], [0, 1]);
    });
    assert_eq!([first(), second()], [1, 1]);

    assert_eq!(panic_message(|| inner.run(|| panic!("masked"))), "masked");
    signal_this_thread(libc::SIGUSR1);
    assert_eq!(first(), 2);
}

#[test]
fn signals_that_cannot_be_put_off_are_refused() {
    let section = Arc::new(QueuedSection::new(0_u32));
    for signal in [
        libc::SIGKILL,
        libc::SIGSTOP,
        libc::SIGSEGV,
        libc::SIGBUS,
        libc::SIGILL,
        libc::SIGFPE,
        0,
        -1,
        9_999,
    ] {
        let masking = MaskedSection::new(&[libc::SIGUSR1, signal]).unwrap_err();
        let deferring = DeferredHandler::install(signal, &section, |_, _| ()).unwrap_err();
        for error in [masking, deferring] {
            assert_eq!(error.kind(), ErrorKind::InvalidInput);
            assert!(
                error.to_string().starts_with(&format!("signal {signal} ")),
                "{error}"
            );
        }
    }
}

#[test]
fn the_second_half_runs_unprompted_in_an_idle_section_even_after_a_panic() {
    deadline(120, || {
        let section = Arc::new(QueuedSection::new(0_u32));
        let (report, reports) = mpsc::channel();
        let _handler = DeferredHandler::install(libc::SIGWINCH, &section, move |runs, signals| {
            *runs += 1;
            report.send((*runs, signals)).unwrap();
            assert_ne!(*runs, 2, "the second run is meant to fail");
        })
        .unwrap();
        for run in 1..=3 {
            signal_this_thread(libc::SIGWINCH);
            assert_eq!(reports.recv().unwrap(), (run, 1));
        }
    });
}

#[test]
fn the_second_half_waits_for_the_request_that_it_interrupted() {
    deadline(120, || {
        let section = Arc::new(QueuedSection::new(Vec::new()));
        let _handler = DeferredHandler::install(libc::SIGURG, &section, |log, signals| {
            log.push(format!("{signals} signals"));
        })
        .unwrap();
        let interrupted = section.submit(|log| {
            (0..3).for_each(|_| signal_this_thread(libc::SIGURG));
            log.push("request".to_owned());
        });
        interrupted.wait();
        assert_eq!(
            section.submit(|log| log.clone()).wait(),
            ["request", "3 signals"]
        );
    });
}

#[test]
fn dropping_the_handler_keeps_signals_already_caught_and_frees_everything() {
    deadline(120, || {
        let (section, census) = (Arc::new(QueuedSection::new(0)), Census::default());
        let step = census.make(10);
        let add_step = move |value: &mut u32, _| *value += step.clone().number;
        let handler = DeferredHandler::install(libc::SIGVTALRM, &section, add_step).unwrap();
        while_occupied(&*section, || {
            signal_this_thread(libc::SIGVTALRM);
            drop(handler);
            signal_this_thread(libc::SIGVTALRM);
        });
        assert_eq!(Arc::into_inner(section).unwrap().into_inner(), 11);
        census.assert_all_dropped_once();
    });
}

#[test]
fn a_second_half_may_drop_its_own_handler() {
    deadline(120, || {
        let section = Arc::new(QueuedSection::new(0_u32));
        let slot = Arc::new(Mutex::new(None));
        let own = Arc::clone(&slot);
        let handler = DeferredHandler::install(libc::SIGXFSZ, &section, move |runs, _| {
            drop(own.lock().unwrap().take());
            *runs += 1;
        });
        *slot.lock().unwrap() = Some(handler.unwrap());
        signal_this_thread(libc::SIGXFSZ);
        wait_until(|| Arc::strong_count(&section) == 1);
        assert_eq!(section.submit(|runs| *runs).wait(), 1);
    });
}

#[test]
fn no_signal_is_lost_while_it_interrupts_a_thread_that_submits() {
    const SIGNALS: u32 = 300;
    deadline(120, || {
        let section = Arc::new(QueuedSection::new(0_u32));
        let (report, reports) = mpsc::channel();
        let second_half = move |_: &mut u32, signals| report.send(signals).unwrap();
        let _handler = DeferredHandler::install(libc::SIGIO, &section, second_half).unwrap();
        // SAFETY: it has no preconditions.
        let target = unsafe { libc::pthread_self() } as usize;
        let done = &AtomicBool::new(false);
        let mut submitted = 0;
        let counts = thread::scope(|scope| {
            let sender = scope.spawn(move || {
                let send = |_| {
                    // SAFETY: the target outlives this scope.
                    unsafe { libc::pthread_kill(target as libc::pthread_t, libc::SIGIO) };
                    reports.recv().unwrap()
                };
                let counts: Vec<_> = (0..SIGNALS).map(send).collect();
                done.store(true, SeqCst);
                counts
            });
            while !done.load(SeqCst) {
                section.submit(|value| *value += 1).wait();
                submitted += 1;
            }
            sender.join().unwrap()
        });
        assert_eq!(counts, [1; SIGNALS as usize]);
        assert_eq!(section.submit(|value| *value).wait(), submitted);
    });
}

#[test]
fn a_forked_child_neither_makes_the_parent_serve_nor_keeps_its_thread_alive() {
    deadline(120, || {
        let section = Arc::new(QueuedSection::new(0_u32));
        let handler = DeferredHandler::install(libc::SIGPROF, &section, |runs, _| *runs += 1);
        let (mut parent_end, mut child_end) = UnixStream::pair().unwrap();
        // SAFETY: the child makes only system calls that are safe in a signal handler.
        let child = unsafe { libc::fork() };
        if child == 0 {
            drop(parent_end);
            // SAFETY: the handler is in place, and `_exit` runs none of the parent's code.
            unsafe {
                libc::raise(libc::SIGPROF);
                let _ = child_end.write_all(&[0]);
                let _ = child_end.read(&mut [0]);
                libc::_exit(0);
            }
        }
        assert!(child > 0);
        parent_end.read_exact(&mut [0]).unwrap();
        let_others_run();
        let runs = section.submit(|runs| *runs);
        assert!(runs.is_ready(), "the count of callers is off");
        assert_eq!(runs.wait(), 0);
        drop(handler.unwrap());
        drop(parent_end);
        // SAFETY: the status may be null.
        unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) };
    });
}
