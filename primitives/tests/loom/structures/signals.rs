use hytm_primitives::waiting::{CondvarSignal, Signal, TSignal};

use super::support::{Unguarded, on_threads};

fn wakes_every_waiter_and_publishes<S: Signal + 'static>() {
    on_threads(
        3,
        (S::default(), Unguarded::default()),
        |(signal, data), thread| {
            if thread == 1 {
                data.increment();
                signal.raise();
            } else {
                signal.wait();
                assert_eq!(data.get(), 1);
            }
        },
    );
}

model_members!([wakes_every_waiter_and_publishes] for condvar: CondvarSignal => 2, transactional: TSignal => 1);
