use hytm_primitives::nonblocking::{CasCounter, Counter, TCounter};

use super::support::{THREADS, on_threads};

fn hands_out_each_number_once<C: Counter>() {
    let counter = C::default();
    let mut numbers = on_threads(THREADS, |_| {
        (0..5_000).map(|_| counter.add(1)).collect::<Vec<_>>()
    })
    .concat();
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq(0..u64::from(THREADS) * 5_000));
    assert_eq!(counter.get(), u64::from(THREADS) * 5_000);
}

fn wraps<C: Counter>() {
    let counter = C::default();
    assert_eq!(
        [counter.add(u64::MAX), counter.add(3), counter.get()],
        [0, u64::MAX, 2]
    );
}

check_members!([hands_out_each_number_once, wraps] for cas: CasCounter, transactional: TCounter);
