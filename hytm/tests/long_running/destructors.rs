//! When, and inside which calls, a replaced value is dropped.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};
use std::time::Duration;

use hytm::collections::TQueue;
use hytm::{TVar, atomically, flush, read_only};

use crate::support::{Count, OnDrop, elsewhere, set};
use crate::{EVENTUALLY, alone};

pub fn assert_disconnects(receiver: &Receiver<()>) {
    assert_eq!(
        receiver.recv_timeout(EVENTUALLY),
        Err(RecvTimeoutError::Disconnected)
    );
}

/// Runs `replace` while another thread's attempt may be reading, so that nothing can go at once.
pub fn beside_a_reader(replace: impl FnOnce() + Send) {
    let mut replace = Some(replace);
    elsewhere(|| read_only(|_| Ok(replace.take().into_iter().for_each(elsewhere))));
}

/// Gets a thread into its stride, in which it drops values in batches.
fn write_many_strings() {
    let text = TVar::new(String::new());
    (0..1000).for_each(|_| set(&text, String::from("text")));
}

#[test]
fn a_replaced_sender_disconnects_with_no_further_call() {
    type Slot = TVar<Option<Sender<()>>>;
    let ways: [fn(&Slot); 5] = [
        |slot| set(slot, None),
        |slot| slot.write_atomic(None),
        |slot| (write_many_strings(), set(slot, None)).1,
        |slot| beside_a_reader(|| set(slot, None)),
        |slot| hytm::internal::atomically(|tx| slot.write(tx, None)),
    ];
    for replace in ways {
        let (sender, receiver) = mpsc::channel();
        let slot = TVar::new(Some(sender));
        alone(|| (replace(&slot), assert_disconnects(&receiver)));
    }
}

#[test]
fn a_popped_job_disconnects_with_no_further_call() {
    let (sender, receiver) = mpsc::channel();
    let queue = TQueue::from([sender, mpsc::channel().0]);
    alone(|| {
        write_many_strings();
        drop(atomically(|tx| queue.pop(tx)));
        assert_disconnects(&receiver);
    });
}

#[test]
fn a_replaced_sender_disconnects_while_its_thread_is_busy_with_other_things() {
    let (counter, point) = (TVar::new(0), TVar::new([0.0; 3]));
    let chores: [&dyn Fn(); 3] = [
        &|| atomically(|tx| counter.modify(tx, |n| n + 1)),
        &|| set(&point, [1.0; 3]),
        &|| drop(TVar::new(0)),
    ];
    for chore in chores {
        let (sender, receiver) = mpsc::channel::<()>();
        let slot = TVar::new(Some(sender));
        alone(|| {
            write_many_strings();
            set(&slot, None);
            while receiver.try_recv() != Err(mpsc::TryRecvError::Disconnected) {
                chore();
            }
        });
    }
}

#[test]
fn a_replaced_value_waits_for_an_attempt_that_can_see_it_and_then_goes() {
    let (sender, receiver) = mpsc::channel();
    let slot = TVar::new(Some(sender));
    alone(|| {
        read_only(|tx| {
            let borrowed = slot.read_ref(tx)?;
            elsewhere(|| set(&slot, None));
            thread::sleep(Duration::from_millis(150));
            Ok(borrowed.as_ref().unwrap().send(()).unwrap())
        });
        assert_eq!(receiver.recv(), Ok(()));
        assert_disconnects(&receiver);
    });
}

#[test]
fn only_a_transaction_that_replaces_a_destructor_runs_another() {
    let ran_on = Arc::new(Mutex::new(Vec::<ThreadId>::new()));
    let witness = || {
        let ran_on = Arc::clone(&ran_on);
        OnDrop(move || ran_on.lock().unwrap().push(thread::current().id()))
    };
    let (var, number, text) = (TVar::new(witness()), TVar::new(0), TVar::new(String::new()));
    let point = TVar::new([0.0; 3]);
    let calls: [(&str, &dyn Fn()); 8] = [
        ("dropping a scalar", &|| drop(TVar::new(0_u32))),
        ("dropping a string", &|| drop(TVar::new(String::new()))),
        ("read_atomic", &|| drop(text.read_atomic())),
        ("read_only", &|| drop(read_only(|tx| text.read(tx)))),
        ("a scalar write", &|| set(&number, 1)),
        ("a plain write", &|| set(&point, [1.0; 3])),
        ("a scalar write_atomic", &|| number.write_atomic(2)),
        ("a primitive's transaction", &|| {
            hytm::internal::atomically(|tx| text.write(tx, String::new()))
        }),
    ];
    for (name, call) in calls {
        alone(|| {
            write_many_strings();
            (0..300).for_each(|_| atomically(|tx| var.write(tx, witness())));
            ran_on.lock().unwrap().clear();
            (0..2000).for_each(|_| call());
            let has_run_here = ran_on.lock().unwrap().contains(&thread::current().id());
            assert!(!has_run_here, "{name}");
        });
    }
}

#[test]
fn handles_can_be_dropped_under_a_lock_that_a_destructor_takes() {
    let (lock, dropped) = (Arc::new(Mutex::new(())), Count::default());
    let locker = || {
        let (lock, dropped) = (Arc::clone(&lock), dropped.clone());
        OnDrop(move || drop((lock.lock(), dropped.bump())))
    };
    let var = TVar::new(locker());
    alone(|| {
        (0..300).for_each(|_| atomically(|tx| var.write(tx, locker())));
        let held = lock.lock().unwrap();
        (0..5000).for_each(|_| drop(TVar::new(0_u32)));
        drop(held);
        flush();
        assert_eq!(dropped.get(), 300);
    });
}

#[test]
fn a_transaction_inside_a_clone_leaves_the_value_protected() {
    struct Meddler(Arc<TVar<Option<Meddler>>>, Count);
    impl Clone for Meddler {
        fn clone(&self) -> Self {
            (0..3).for_each(|_| atomically(|tx| self.0.write(tx, None)));
            elsewhere(write_many_strings);
            thread::sleep(Duration::from_millis(60));
            assert_eq!(self.1.get(), 0, "dropped while it was being cloned");
            Self(Arc::clone(&self.0), Count::default())
        }
    }
    impl Drop for Meddler {
        fn drop(&mut self) {
            self.1.bump();
        }
    }
    let (var, drops) = (Arc::new(TVar::new(None)), Count::default());
    alone(|| {
        var.write_atomic(Some(Meddler(Arc::clone(&var), drops.clone())));
        assert!(var.read_atomic().is_some());
        flush();
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn a_waker_that_waits_for_a_flush_elsewhere_gets_it() {
    struct Flusher;
    impl std::task::Wake for Flusher {
        fn wake(self: Arc<Self>) {
            elsewhere(flush);
        }
    }
    let text = TVar::new(String::new());
    let wait = hytm::atomically_async(|tx| hytm::guard(!text.read_ref(tx)?.is_empty()));
    let (mut wait, waker) = (Box::pin(wait), Arc::new(Flusher).into());
    let mut poll = || {
        wait.as_mut()
            .poll(&mut std::task::Context::from_waker(&waker))
    };
    alone(|| {
        assert!(poll().is_pending());
        set(&text, String::from("ready"));
        assert!(poll().is_ready());
    });
}

#[test]
fn a_closure_may_exit_the_process_before_a_destructor_that_flushes() {
    assert_eq!(crate::in_new_process("child_exits_in_a_closure", &[]), "");
}

#[test]
#[ignore = "needs a new process"]
fn child_exits_in_a_closure() {
    thread_local!(static FLUSHER: OnDrop<fn()> = const { OnDrop(flush) });
    FLUSHER.with(|_| ());
    let text = TVar::new(String::new());
    crate::support::guarded(|| {
        atomically::<(), _>(|tx| {
            text.write(tx, String::from("never committed"))?;
            // What the test harness would have said, had it been left to.
            println!("1 passed");
            std::process::exit(0)
        });
    });
}
