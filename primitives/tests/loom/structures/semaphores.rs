use hytm_primitives::waiting::{LockingSemaphore, NonBlockingSemaphore, Semaphore, TSemaphore};

use super::support::{Unguarded, on_threads};

fn one_permit_excludes<S: Semaphore + 'static>() {
    let ((semaphore, data), _) = on_threads(
        2,
        (S::new(1), Unguarded::default()),
        |(semaphore, data), _| {
            let _permit = semaphore.permit();
            data.increment();
        },
    );
    assert_eq!((semaphore.available(), data.get()), (1, 2));
}

fn two_releases_wake_two_sleepers<S: Semaphore + 'static>() {
    let (semaphore, _) = on_threads(3, S::new(0), |semaphore, thread| match thread {
        2 => (0..2).for_each(|_| semaphore.release()),
        _ => semaphore.acquire(),
    });
    assert_eq!(semaphore.available(), 0);
}

model_members!(
    [one_permit_excludes, two_releases_wake_two_sleepers]
    for locking: LockingSemaphore => 3, non_blocking: NonBlockingSemaphore => 2, transactional: TSemaphore => 1
);
