//! `write_atomic`, which commits outside any attempt.

use hytm_stm::{flush, guard};

use super::lifetimes::Watched;
use super::*;

#[test]
fn a_lone_write_falls_before_or_after_a_commit() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.add(|[a, ..]| a.write_atomic(10));
        scene.add(|[a, b, _]| {
            atomically(|tx| {
                let sum = a.read(tx)? + 1;
                a.write(tx, sum).and(b.write(tx, sum))
            });
        });
        let values = scene.race();
        assert!(matches!(values, [10, 1, 0] | [11, 11, 0]), "{values:?}");
    });
}

#[test]
fn lone_writes_drop_each_value_once() {
    Scene::check(Detail::Atomics, 1, |scene| {
        let alive = Arc::default();
        let var = Arc::new(TVar::new(Watched::new(&alive)));
        for _ in 0..2 {
            let (var, new) = (Arc::clone(&var), Watched::new(&alive));
            scene.add(move |_| var.write_atomic(new));
        }
        scene.race();
        flush();
        assert_eq!(alive.load(Relaxed), 1);
        dispatch::with_committed(&var, Watched::assert_alive);
    });
}

#[test]
fn a_lone_write_wakes_a_sleeper() {
    Scene::check(Detail::Atomics, 3, |scene| {
        scene.add(|[a, ..]| a.write_atomic(1));
        scene.add(|[a, ..]| atomically(|tx| guard(a.read(tx)? == 1)));
        scene.race();
    });
}

#[test]
fn a_lone_write_inside_an_attempt_conflicts_with_it() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.add(|[a, b, _]| {
            let mut value = Some(5);
            atomically(|tx| {
                let seen = a.read(tx)?;
                value.take().inspect(|&value| a.write_atomic(value));
                b.write(tx, seen)
            });
        });
        scene.add(|[a, b, _]| assert!(b.read_atomic() <= a.read_atomic()));
        assert_eq!(scene.race(), [5, 5, 0]);
    });
}
