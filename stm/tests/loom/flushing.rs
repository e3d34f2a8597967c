//! `flush` leaves nothing that its caller knows to have been replaced.

use hytm_stm::dispatch::Software;
use hytm_stm::flush;

use super::lifetimes::Watched;
use super::*;

#[test]
fn a_flush_after_seeing_a_write_drops_what_that_replaced() {
    for writer_collects in [true, false] {
        Scene::check(Detail::Atomics, 2, move |scene| {
            let alive = Arc::default();
            let old = Watched::new(&alive);
            let assert_dropped = old.assert_dropped_later();
            let var = Arc::new(TVar::new(old));
            let shared = Arc::clone(&var);
            scene.add(move |[a, ..]| {
                let replace = |tx: &mut Transaction| {
                    a.write(tx, 1)?;
                    shared.write(tx, Watched::new(&alive))
                };
                match writer_collects {
                    true => atomically(replace),
                    false => dispatch::atomically_over::<Watched, _>(Software, replace),
                }
            });
            scene.add(move |[a, ..]| {
                if a.read_atomic() == 1 {
                    flush();
                    assert_dropped();
                }
            });
            scene.race();
            flush();
        });
    }
}

/// One thread collects `old`, which has been replaced, while another flushes.
fn flush_beside_a_collection<T: Send + Sync + 'static>(
    scene: &Scene,
    old: T,
    after_flush: impl FnOnce() + 'static,
) {
    let var = Arc::new(TVar::new(None));
    let shared = Arc::clone(&var);
    scene.set_up(move |_, cue| {
        // A thread keeps its second item, to trade for its third.
        shared.write_atomic(Some(Box::new(old)));
        shared.write_atomic(None);
        cue.wait();
        shared.write_atomic(None);
    });
    scene.add(|_| {
        flush();
        after_flush();
    });
    scene.race();
    flush();
}

#[test]
fn a_flush_waits_for_another_threads_collection() {
    Scene::check(Detail::Atomics, 1, |scene| {
        let old = Watched::new(&Arc::default());
        let assert_dropped = old.assert_dropped_later();
        flush_beside_a_collection(scene, old, assert_dropped);
    });
}

#[test]
fn a_flush_drops_what_another_threads_collection_leaves_behind() {
    Scene::check(Detail::Atomics, 1, |scene| {
        let inner = Watched::new(&Arc::default());
        let assert_dropped = inner.assert_dropped_later();
        // A collected item may take one variable with it. The second goes to the pile.
        let old = (TVar::new(String::new()), TVar::new(inner));
        flush_beside_a_collection(scene, old, assert_dropped);
    });
}
