use hytm_primitives::waiting::{HandoffMonitor, Monitor, MonitorGuard, TMonitor};

use super::support::{Unguarded, on_threads};

/// Thread 0 waits, unless thread 1 has already been in. Both use `data` whenever they are inside.
fn hand_over<M: Monitor<bool> + 'static>(
    signal: for<'a> fn(&'a M, M::Guard<'a>) -> Option<M::Guard<'a>>,
) {
    let shared = (M::new(false, 1), Unguarded::default(), signal);
    let ((monitor, ..), _) = on_threads(2, shared, |(monitor, data, signal), thread| {
        let mut ready = monitor.enter();
        data.increment();
        if thread == 0 {
            if !*ready {
                ready.wait(0);
            }
            assert!(*ready);
            data.increment();
        } else {
            *ready = true;
            if let Some(_inside) = signal(monitor, ready) {
                data.increment();
            }
        }
    });
    assert!(*monitor.enter());
}

fn signal_and_continue<M: Monitor<bool> + 'static>() {
    hand_over::<M>(|_, mut inside| {
        inside.signal_and_continue(0);
        Some(inside)
    });
}

fn signal_and_return<M: Monitor<bool> + 'static>() {
    hand_over::<M>(|_, inside| {
        inside.signal_and_return(0);
        None
    });
}

fn signal_and_wait<M: Monitor<bool> + 'static>() {
    hand_over::<M>(|_, mut inside| {
        inside.signal_and_wait(0);
        Some(inside)
    });
}

fn signal_and_urgent_wait<M: Monitor<bool> + 'static>() {
    hand_over::<M>(|_, mut inside| {
        inside.signal_and_urgent_wait(0);
        Some(inside)
    });
}

/// The second entry can meet a monitor that has just been handed to the other thread.
fn excludes_after_a_handoff<M: Monitor<bool> + 'static>() {
    let shared = (M::new(false, 0), Unguarded::default());
    let ((_, data), _) = on_threads(2, shared, |(monitor, data), thread| {
        for _ in 0..=thread {
            let _inside = monitor.enter();
            data.increment();
        }
    });
    assert_eq!(data.get(), 3);
}

model_members!(
    [excludes_after_a_handoff, signal_and_continue, signal_and_return, signal_and_wait,
        signal_and_urgent_wait]
    for handoff: HandoffMonitor<_> => 3, transactional: TMonitor<_> => 1
);
