use std::thread;

use hytm_primitives::locks::{Lock, Reentrant, ReentrantMutex};
use hytm_primitives::{Classic, Form, Transactional};
use hytm_testkit::deadline;

fn is_held_until_the_last_guard_goes<F: Form>() {
    let mutex = ReentrantMutex::<F, ()>::new(());
    let is_free_for_others =
        || thread::scope(|scope| scope.spawn(|| mutex.try_lock().is_some()).join().unwrap());
    let mut guards = vec![mutex.lock(), mutex.lock(), mutex.try_lock().unwrap()];
    while !guards.is_empty() {
        assert!(!is_free_for_others());
        drop(guards.remove(0));
    }
    assert!(is_free_for_others());

    // The next thread often gets the same stack and thread-locals, but must not inherit the lock.
    thread::scope(|scope| {
        scope
            .spawn(|| std::mem::forget(mutex.lock()))
            .join()
            .unwrap()
    });
    assert!(!is_free_for_others());
}

#[test]
fn classic() {
    deadline(120, is_held_until_the_last_guard_goes::<Classic>);
}

#[test]
fn transactional() {
    deadline(120, is_held_until_the_last_guard_goes::<Transactional>);
}

#[test]
#[should_panic(expected = "already has exclusive access")]
fn one_thread_never_gets_two_exclusive_guards() {
    let lock = Lock::<Reentrant, ()>::new(2, ()).unwrap();
    let (mut first, mut second) = (lock.participant().unwrap(), lock.participant().unwrap());
    let _held = first.lock();
    deadline(120, || drop(second.lock()));
}
