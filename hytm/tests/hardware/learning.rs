//! The default policy as it is wired in, with the emulator's clock as the processor's.

use hytm::{Policy, TVar, atomically, set_policy};
use hytm_probe::set_transaction_price;

use crate::ways::{counted, in_section, refuse_whole, under};

fn is_whole(var: &TVar<u32>) -> bool {
    atomically(|tx| var.modify(tx, |n| n + 1).map(|()| in_section()))
}

#[test]
#[ignore = "needs the emulator"]
fn a_site_leaves_hardware_that_is_slow_and_returns_when_it_is_not() {
    under(Policy::adaptive(), || {
        let var = TVar::new(0);
        let run = |count| counted(|| (0..count).for_each(|_| _ = is_whole(&var))).1;
        set_transaction_price(50);
        assert_eq!(run(400).hardware_aborts.explicit, 0);
        assert_eq!(run(1000).software_commits, 1000);
        set_transaction_price(0);
        assert!((0..600_000).any(|_| is_whole(&var)));
        run(200);
        assert_eq!(run(100).whole_hardware_commits(), 100);
    });
}

#[test]
#[ignore = "needs the emulator"]
fn a_new_policy_forgets_and_the_same_one_does_not() {
    under(Policy::adaptive(), || {
        let var = TVar::new(0);
        set_transaction_price(50);
        (0..410).for_each(|_| _ = is_whole(&var));
        set_policy(Policy::adaptive());
        assert!(!is_whole(&var));
        set_policy(Policy::software_only());
        set_policy(Policy::adaptive());
        assert!(is_whole(&var));
        set_policy(Policy::software_only());
        assert!(!is_whole(&var));
    });
}

#[test]
#[ignore = "needs the emulator"]
fn the_callers_of_a_generic_wrapper_learn_apart() {
    fn wrapper(var: &TVar<u32>, work: impl Fn()) -> bool {
        atomically(|tx| {
            work();
            var.modify(tx, |n| n + 1).map(|()| in_section())
        })
    }
    under(Policy::adaptive(), || {
        let var = TVar::new(0);
        let fits = (0..100).filter(|_| !wrapper(&var, refuse_whole) && wrapper(&var, || {}));
        assert!(fits.count() > 95);
    });
}
