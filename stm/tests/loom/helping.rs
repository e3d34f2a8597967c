//! Commits that other threads meet half way.

use std::cell::Cell;
use std::rc::Rc;

use loom::thread;

use super::*;

#[test]
fn an_owners_late_stores_undo_no_later_commit() {
    Scene::check(Detail::Atomics, 3, |scene| {
        scene.set_up(|[a, b, _], cue| {
            dispatch::atomically(cue.at(Step::Validated), |tx| add_to_both(tx, a, b));
        });
        scene.add(|[a, b, _]| atomically(|tx| add_to_both(tx, b, a)));
        assert_eq!(scene.race(), [2, 2, 0]);
    });
}

#[test]
fn a_half_made_store_is_finished_and_never_seen_alone() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.set_up(|[a, b, _], cue| {
            dispatch::atomically(cue.at(Step::Decided), |tx| add_to_both(tx, a, b));
        });
        scene.add(|[a, b, _]| assert!(a.read_atomic() <= b.read_atomic(), "torn"));
        scene.add(|[a, b, _]| atomically(|tx| assert_equal(tx, b, a)));
        assert_eq!(scene.race(), [1, 1, 0]);
    });
}

#[test]
fn a_commit_that_is_aborted_as_it_decides_has_one_outcome() {
    Scene::check(Detail::Atomics, 2, |scene| {
        for step in [Step::Published, Step::Validated] {
            scene.set_up(move |[a, b, _], cue| {
                dispatch::atomically(cue.at(step), |tx| add_to_both(tx, a, b));
            });
        }
        assert_eq!(scene.race(), [2, 2, 0]);
    });
}

/// Each commit owns one cell, and needs the other's.
fn cross(scene: &Scene) {
    scene.set_up(|[a, b, _], cue| {
        let mut attempts = 0;
        dispatch::atomically(cue.at(Step::Acquired(0)), |tx| {
            attempts += 1;
            add_to_both(tx, a, b)?;
            // The other attempt has to look at `a` before this one owns it.
            thread::yield_now();
            Ok(())
        });
        assert_eq!(attempts, 1, "the better rank lost");
    });
    scene.set_up(|[a, b, _], cue| {
        let dispatcher = cue.at(Step::Acquired(0));
        dispatch::atomically(dispatcher, |tx| b.write(tx, 7).and(a.write(tx, 7)));
    });
}

#[test]
fn of_two_commits_in_opposite_orders_the_better_rank_goes_first() {
    Scene::check(Detail::Atomics, 2, |scene| {
        cross(scene);
        assert_eq!(scene.race(), [7, 7, 0]);
    });
}

#[test]
fn a_helper_untangles_two_commits_in_opposite_orders() {
    Scene::check(Detail::Atomics, 1, |scene| {
        cross(scene);
        scene.add(|[a, b, _]| assert!(a.read_atomic() <= b.read_atomic(), "torn"));
        assert_eq!(scene.race(), [7, 7, 0]);
    });
}

/// Lets a second helper in once the commit is decided.
struct InTwoStages<'a>(&'a Cue, Option<thread::Thread>);

// SAFETY: it opens no section.
unsafe impl Dispatch for InTwoStages<'_> {
    fn reached(&mut self, step: Step) {
        if step == Step::Acquired(0) {
            self.0.wait();
        } else if let Some(helper) = self.1.take_if(|_| step == Step::Decided) {
            helper.unpark();
            thread::yield_now();
        }
    }
}

/// One helper is late to acquire, and so puts the token back. The other is late to release.
#[test]
fn two_late_helpers_bring_no_old_value_back() {
    Scene::check(Detail::Atomics, 2, |scene| {
        let help = |[a, ..]: &[TVar<u32>; 3]| assert!(a.read_atomic() >= 2);
        let second = Rc::new(Cell::new(None));
        let introduced = Rc::clone(&second);
        scene.add(help);
        scene.set_up(move |vars, _| {
            introduced.set(Some(thread::current()));
            thread::park();
            help(vars);
        });
        scene.set_up(move |[a, b, _], cue| {
            // While the clock stands still, all three commits carry one stamp.
            let add = |tx: &mut Transaction| add_to_both(tx, a, b);
            atomically(add);
            dispatch::atomically(InTwoStages(cue, second.take()), add);
            atomically(add);
        });
        assert_eq!(scene.race(), [3, 3, 0]);
    });
}

#[test]
fn a_token_that_is_put_back_after_an_abort_is_cleared() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.set_up(|[a, b, c], cue| {
            dispatch::atomically(cue.at(Step::Acquired(0)), |tx| match c.read(tx)? {
                0 => add_to_both(tx, a, b),
                _ => Ok(()),
            });
        });
        set(&scene.vars[2], 1);
        scene.add(|[a, ..]| assert_eq!(a.read_atomic(), 0));
        assert_eq!(scene.race(), [0, 0, 1]);
    });
}

/// Loom reports the use of a cell whose making does not happen before that.
#[test]
fn a_late_helper_follows_no_entry_of_the_owners_next_attempt() {
    Scene::check(Detail::Atomics, 2, |scene| {
        scene.set_up(|[a, b, _], cue| {
            dispatch::atomically(cue.at(Step::Decided), |tx| add_to_both(tx, a, b));
            set(&TVar::new(0), 1);
        });
        scene.add(|[a, ..]| assert_eq!(a.read_atomic(), 1));
        assert_eq!(scene.race(), [1, 1, 0]);
    });
}
