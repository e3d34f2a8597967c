use hytm_primitives::waiting::{CondvarRegion, CriticalRegion, TRegion};

use super::support::on_threads;

fn threads_take_turns<R: CriticalRegion<usize> + 'static>() {
    let (region, _) = on_threads(3, R::new(0), |region, thread| {
        region.when(|&turn| turn == 2 - thread, |turn| *turn += 1);
    });
    assert_eq!(region.with(|turn| *turn), 3);
}

fn loses_no_change<R: CriticalRegion<usize> + 'static>() {
    let (region, _) = on_threads(2, R::new(0), |region, _| region.with(|value| *value += 1));
    assert_eq!(region.with(|value| *value), 2);
}

model_members!(
    [threads_take_turns, loses_no_change] for condvar: CondvarRegion<_> => 3, transactional: TRegion<_> => 1
);
