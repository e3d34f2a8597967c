//! The profiler names a ported program's own lines, and nothing of this crate's.

#![cfg(all(feature = "hytm-profile", feature = "wait-on-retry"))]

use std::thread;

use hytm_compat::hytm::profile;
use hytm_compat::{TVar, Transaction, guard};

#[test]
fn a_sleeper_and_its_variable_are_named_by_the_programs_lines() {
    hytm_testkit::deadline(120, || {
        let (open, made_on) = (TVar::new(false).labelled("open"), line!());
        let sleeper = thread::scope(|scope| {
            scope.spawn(|| Transaction::with(|tx| guard(open.read(tx)?)));
            let sleeper = loop {
                match profile::sleepers().asleep.pop() {
                    Some(sleeper) => break sleeper,
                    None => thread::yield_now(),
                }
            };
            open.write_atomic(true);
            sleeper
        });
        assert_eq!(sleeper.location.file(), file!());
        let [variable] = &sleeper.variables[..] else {
            panic!("{sleeper:?}");
        };
        assert_eq!(variable.label.as_deref(), Some("open"));
        assert_eq!(variable.made_at.line(), made_on);
    });
}
