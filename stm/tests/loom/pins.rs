//! Cells, logs and boxes stay allocated for each pinned thread that can reach them.

use hytm_stm::dispatch::Software;
use hytm_stm::{TryResult, abort};

use super::lifetimes::Watched;
use super::*;

/// Frees the thread's ripe cells and logs. `flush` would first wait for every pin.
fn collect() {
    drop(TVar::new(0));
}

/// Writes through `handle`, which it drops, and to `a`. The commit waits before it releases `a`.
fn commit_through(handle: TVar<u32>, a: &TVar<u32>, cue: &Cue) {
    let mut handle = Some(handle);
    dispatch::atomically(cue.at(Step::Released(0)), |tx| {
        add_to_both(tx, &handle.take().expect("nobody is in its way"), a)
    });
}

fn help([a, ..]: &[TVar<u32>; 3]) {
    assert_eq!(a.read_atomic(), 1);
}

#[test]
fn a_helper_keeps_a_cell_that_was_retired_before_it_pinned() {
    Scene::check(Detail::AtomicsAndFrees, 2, |scene| {
        scene.set_up(|[a, ..], cue| {
            commit_through(TVar::new(0), a, cue);
            collect();
        });
        scene.add(help);
        scene.race();
    });
}

#[test]
fn a_pin_that_passes_to_a_helper_during_a_scan_is_found() {
    Scene::check(Detail::AtomicsAndFrees, 2, |scene| {
        let var = TVar::new(0);
        let handle = var.clone();
        // The scan comes to the helper before the owner.
        scene.add(help);
        scene.set_up(|[a, ..], cue| commit_through(handle, a, cue));
        scene.set_up(|_, cue| {
            drop(var);
            cue.wait();
            collect();
        });
        scene.race();
    });
}

#[test]
fn a_helper_keeps_a_log_that_its_owner_outgrows() {
    Scene::check(Detail::AtomicsAndFrees, 2, |scene| {
        scene.set_up(|[a, b, c], cue| {
            dispatch::atomically(cue.at(Step::Decided), |tx| add_to_both(tx, a, b));
            let outgrown = dispatch::try_atomically(Software, |tx| -> TryResult<(), _> {
                [c, b, a].iter().try_for_each(|var| var.write(tx, 9))?;
                abort(())
            });
            assert!(outgrown.is_err());
            collect();
        });
        scene.add(help);
        assert_eq!(scene.race(), [1, 1, 0]);
    });
}

#[test]
fn a_pin_with_no_fence_keeps_a_cell_whose_last_handle_goes() {
    Scene::check(Detail::AtomicsAndFrees, 3, |scene| {
        let var = TVar::new(7);
        let mut handle = Some(var.clone());
        scene.add(move |[a, ..]| {
            // The commit looks at the cell again, after the handle has gone.
            atomically(|tx| {
                let seen = handle.take().expect("nobody is in its way").read(tx)?;
                a.write(tx, seen)
            });
        });
        scene.add(|_| {
            drop(var);
            collect();
        });
        assert_eq!(scene.race(), [7, 0, 0]);
    });
}

#[test]
fn each_way_to_read_a_box_keeps_it_from_its_replacer() {
    let ways: [fn(&TVar<Watched>); 3] = [
        |var| atomically(|tx| var.read_ref(tx).map(Watched::assert_alive)),
        |var| dispatch::read_only(Software, |tx| var.read_ref(tx).map(Watched::assert_alive)),
        |var| dispatch::with_committed(var, Watched::assert_alive),
    ];
    for read in ways {
        Scene::check(Detail::AtomicsAndFrees, 2, move |scene| {
            let alive = Arc::default();
            let var = Arc::new(TVar::new(Watched::new(&alive)));
            let (read_var, written_var) = (Arc::clone(&var), Arc::clone(&var));
            scene.add(move |_| read(&read_var));
            // A thread's first garbage is destroyed at once, if it can be.
            scene.add(move |_| atomically(|tx| written_var.write(tx, Watched::new(&alive))));
            scene.race();
            drop(var);
            hytm_stm::flush();
        });
    }
}
