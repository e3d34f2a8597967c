use hytm_primitives::waiting::{CondvarRegion, CriticalRegion, TRegion};

use super::support::{THREADS, let_others_run, on_threads, panic_message};

fn runs_each_body_when_its_condition_holds<R: CriticalRegion<Vec<u32>>>() {
    let region = R::new(Vec::new());
    on_threads(THREADS, |thread| {
        for _ in 0..25 {
            region.when(
                |turns| turns.len() as u32 % THREADS == thread,
                |turns| turns.push(thread),
            );
        }
    });
    assert_eq!(
        region.with(|turns| turns.clone()),
        Vec::from_iter(0..THREADS).repeat(25)
    );
}

fn stays_open_after_a_panic<R: CriticalRegion<u32>>() {
    let region = R::new(1);
    assert_eq!(
        panic_message(|| region.when(|_| panic!("in ready"), |_| ())),
        "in ready"
    );
    assert_eq!(
        panic_message(|| region.with(|_| panic!("in body"))),
        "in body"
    );
    assert_eq!(region.with(|value| *value), 1);
}

check_members!(
    [runs_each_body_when_its_condition_holds, stays_open_after_a_panic]
    for condvar: CondvarRegion<_>, transactional: TRegion<_>
);

fn change_then_panic(region: &impl CriticalRegion<u32>) {
    panic_message(|| {
        region.with(|value| {
            *value = 1;
            panic!("halfway");
        })
    });
}

#[test]
fn a_change_before_a_panic_wakes_classic_sleepers() {
    let region = CondvarRegion::new(0);
    hytm_testkit::deadline(120, || {
        std::thread::scope(|scope| {
            let sleeper = scope.spawn(|| region.when(|&value| value > 0, |value| *value));
            let_others_run();
            change_then_panic(&region);
            assert_eq!(sleeper.join().unwrap(), 1);
        });
    });
}

#[test]
fn a_change_before_a_panic_is_discarded_by_a_transaction() {
    let region = TRegion::new(0);
    change_then_panic(&region);
    assert_eq!(
        hytm_testkit::deadline(120, || region.with(|value| *value)),
        0
    );
}
