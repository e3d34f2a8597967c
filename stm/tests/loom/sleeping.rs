//! Sleeping and waking. Parking never times out here, so a lost wake-up is a deadlock.

use hytm_stm::guard;

use super::*;

fn wait_for(var: &TVar<u32>, least: u32) {
    atomically(|tx| guard(var.read(tx)? >= least));
}

#[test]
fn a_one_variable_commit_wakes_the_sleeper_each_time() {
    check(3, || {
        let vars = vars();
        let writer = spawn(&vars, |[a, ..]| (set(a, 1), set(a, 2)));
        wait_for(&vars[0], 2);
        join([writer]);
    });
}

#[test]
fn a_larger_commit_wakes_a_sleeper_through_its_abandoned_branch() {
    check(3, || {
        let vars = vars();
        let writer = spawn(&vars, |[a, _, c]| atomically(|tx| add_to_both(tx, a, c)));
        atomically(|tx| {
            tx.or(
                |tx| guard(vars[0].read(tx)? > 0),
                |tx| guard(vars[1].read(tx)? > 0),
            )
        });
        join([writer]);
    });
}

#[test]
fn two_sleepers_share_a_list() {
    check(2, || {
        let vars = vars();
        let sleepers = [(); 2].map(|()| spawn(&vars, |[a, ..]| wait_for(a, 1)));
        set(&vars[0], 1);
        join(sleepers);
    });
}
