use std::thread;

use hytm_primitives::waiting::{HandoffMonitor, Monitor, MonitorGuard, TMonitor};

use super::support::{THREADS, on_threads, panic_message, wait_until};

/// Who was inside, in order.
type Log = Vec<&'static str>;

/// Lines up two waiters on condition 0, a bystander on condition 1 and two entrants, then signals
/// once. `signal` returns the guard if the signaller is still to run.
fn order_after<M: Monitor<Log>>(
    signal: for<'a> fn(&'a M, M::Guard<'a>) -> Option<M::Guard<'a>>,
) -> Log {
    let monitor = &M::new(Log::new(), 2);
    thread::scope(|scope| {
        let mut resumed = Vec::new();
        for (name, condition, place) in [
            ("bystander", 1, 1),
            ("waiter", 0, 1),
            ("later waiter", 0, 2),
        ] {
            let thread = scope.spawn(move || {
                let mut log = monitor.enter();
                log.wait(condition);
                log.push(name);
            });
            resumed.extend((name == "waiter").then_some(thread));
            wait_until(|| monitor.waiting(condition) == place);
        }
        let inside = monitor.enter();
        for (name, place) in [("entrant", 1), ("later entrant", 2)] {
            resumed.push(scope.spawn(move || monitor.enter().push(name)));
            wait_until(|| monitor.entering() == place);
        }
        if let Some(mut log) = signal(monitor, inside) {
            log.push("signaller");
        }
        resumed
            .into_iter()
            .for_each(|thread| thread.join().unwrap());

        let mut log = monitor.enter();
        let order = log.clone();
        log.signal_and_continue(0);
        log.signal_and_continue(1);
        order
    })
}

fn signal_and_continue<M: Monitor<Log>>() {
    let order = order_after::<M>(|_, mut inside| {
        inside.signal_and_continue(0);
        Some(inside)
    });
    assert_eq!(order, ["signaller", "entrant", "later entrant", "waiter"]);
}

fn signal_and_return<M: Monitor<Log>>() {
    let order = order_after::<M>(|_, inside| {
        inside.signal_and_return(0);
        None
    });
    assert_eq!(order, ["waiter", "entrant", "later entrant"]);
}

fn signal_and_wait<M: Monitor<Log>>() {
    let order = order_after::<M>(|_, mut inside| {
        inside.signal_and_wait(0);
        Some(inside)
    });
    assert_eq!(order, ["waiter", "entrant", "later entrant", "signaller"]);
}

fn signal_and_urgent_wait<M: Monitor<Log>>() {
    let order = order_after::<M>(|_, mut inside| {
        inside.signal_and_urgent_wait(0);
        Some(inside)
    });
    assert_eq!(order, ["waiter", "signaller", "entrant", "later entrant"]);
}

fn urgent_signallers_resume_in_order<M: Monitor<Log>>() {
    let monitor = &M::new(Log::new(), 1);
    thread::scope(|scope| {
        for (name, place) in [("second", 1), ("third", 2)] {
            scope.spawn(move || {
                let mut log = monitor.enter();
                log.wait(0);
                log.signal_and_urgent_wait(0);
                log.push(name);
            });
            wait_until(|| monitor.waiting(0) == place);
        }
        let mut log = monitor.enter();
        log.signal_and_urgent_wait(0);
        log.push("first");
    });
    assert_eq!(*monitor.enter(), ["third", "first", "second"]);
}

fn a_signal_without_a_waiter_is_forgotten<M: Monitor<Log>>() {
    let monitor = M::new(Log::new(), 1);
    let mut log = monitor.enter();
    log.signal_and_continue(0);
    log.signal_and_wait(0);
    log.signal_and_urgent_wait(0);
    log.signal_and_return(0);
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut log = monitor.enter();
            log.wait(0);
            assert_eq!(*log, ["signalled"]);
        });
        wait_until(|| monitor.waiting(0) == 1);
        let mut log = monitor.enter();
        log.push("signalled");
        log.signal_and_return(0);
    });
}

fn admits_one_thread_at_a_time<M: Monitor<u32>>() {
    let monitor = M::new(0, 0);
    on_threads(THREADS, |_| (0..250).for_each(|_| *monitor.enter() += 1));
    assert_eq!(*monitor.enter(), THREADS * 250);
}

fn a_bad_condition_panics_and_leaves_the_monitor<M: Monitor<u32>>() {
    let monitor = M::new(0, 2);
    let enter = || {
        let mut value = monitor.enter();
        *value += 1;
        value
    };
    let messages = [
        panic_message(|| enter().wait(2)),
        panic_message(|| enter().signal_and_continue(2)),
        panic_message(|| enter().signal_and_return(2)),
        panic_message(|| enter().signal_and_wait(2)),
        panic_message(|| enter().signal_and_urgent_wait(2)),
        panic_message(|| monitor.waiting(2)),
    ];
    assert_eq!(messages, ["no condition 2 in a monitor that has 2"; 6]);
    assert_eq!(*monitor.enter(), 5);
    assert_eq!(
        panic_message(|| M::new(0, 65_537)),
        "a monitor has at most 65536 conditions, not 65537"
    );
}

check_members!(
    [signal_and_continue, signal_and_return, signal_and_wait, signal_and_urgent_wait,
        urgent_signallers_resume_in_order, a_signal_without_a_waiter_is_forgotten,
        admits_one_thread_at_a_time, a_bad_condition_panics_and_leaves_the_monitor]
    for handoff: HandoffMonitor<_>, transactional: TMonitor<_>
);
