//! Stops a thread at an arbitrary instruction, and checks that others still commit.

use std::time::Instant;

use crate::workload::Shared;

/// Returns the number of freezes.
#[cfg(unix)]
pub fn freeze_until(end: Instant, shared: &Shared, seeds: &mut fastrand::Rng) -> u64 {
    use std::sync::atomic::Ordering::SeqCst;
    use std::sync::atomic::{AtomicBool, AtomicU8};
    use std::sync::mpsc;
    use std::thread;
    use std::time::Duration;

    const RUNNING: u8 = 0;
    const FROZEN: u8 = 1;
    const THAWING: u8 = 2;
    static STATE: AtomicU8 = AtomicU8::new(RUNNING);

    extern "C" fn stand_still(_signal: libc::c_int) {
        STATE.store(FROZEN, SeqCst);
        while STATE
            .compare_exchange(THAWING, RUNNING, SeqCst, SeqCst)
            .is_err()
        {
            // SAFETY: an empty poll is a sleep that is allowed in a signal handler.
            unsafe { libc::poll(std::ptr::null_mut(), 0, 1) };
        }
    }
    let wait_for = |state: u8| {
        while STATE.load(SeqCst) != state {
            thread::sleep(Duration::from_micros(50));
        }
    };
    // SAFETY: the handler uses only atomics and `poll`.
    unsafe {
        libc::signal(
            libc::SIGUSR1,
            stand_still as *const () as libc::sighandler_t,
        )
    };

    let (stop, (announce, announced)) = (AtomicBool::new(false), mpsc::channel());
    let mut victim_rng = seeds.fork();
    thread::scope(|scope| {
        // The victim keeps to scalars, so that it is seldom frozen holding the allocator's lock.
        scope.spawn(|| {
            // SAFETY: it has no preconditions.
            announce
                .send(unsafe { libc::pthread_self() } as usize)
                .unwrap();
            while !stop.load(SeqCst) {
                shared.transfer(&mut victim_rng);
                shared.tick();
            }
        });
        let victim = announced.recv().unwrap() as libc::pthread_t;
        let mut freezes = 0;
        while Instant::now() < end {
            thread::sleep(Duration::from_micros(seeds.u64(..4000)));
            // SAFETY: the victim runs until `stop` is set.
            unsafe { libc::pthread_kill(victim, libc::SIGUSR1) };
            wait_for(FROZEN);
            // These touch all that the victim can own. If they hang, the round misses its deadline.
            shared.rewrite_all_accounts();
            shared.tick();
            STATE.store(THAWING, SeqCst);
            wait_for(RUNNING);
            freezes += 1;
        }
        stop.store(true, SeqCst);
        freezes
    })
}

/// Without signals there are no freezes.
#[cfg(not(unix))]
pub fn freeze_until(end: Instant, _: &Shared, _: &mut fastrand::Rng) -> u64 {
    std::thread::sleep(end.saturating_duration_since(Instant::now()));
    0
}
