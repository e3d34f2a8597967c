//! The policies against scripted aborts.

use super::*;

const CONFLICT: u32 = 0b110;
const CAPACITY: u32 = 0b1000;
const OTHER: u32 = 0;
const OWNED_STATUS: u32 = (OWNED as u32) << 24 | 1;
const RETRIED: u32 = (NEEDS_SOFTWARE as u32) << 24 | 1;
const SITE: CallSite = CallSite(1);

fn learner(policy: Policy) -> Learner {
    Learner {
        policy,
        ..Learner::default()
    }
}

/// Runs one transaction whose tries abort as scripted and then succeed. Gives the number of tries.
fn run(learner: &mut Learner, site: CallSite, script: &[u32]) -> (usize, bool) {
    let mut tries = 0;
    let begin = || {
        tries += 1;
        script
            .get(tries - 1)
            .map_or(Ok(()), |&status| Err(Abort::from_bits(status)))
    };
    let committed = learner.enter(site, begin, |_| {});
    if committed {
        learner.committed(site);
    }
    (tries, committed)
}

fn transactions_that_try(learner: &mut Learner, count: usize, script: &[u32]) -> usize {
    (0..count)
        .filter(|_| run(learner, SITE, script).0 > 0)
        .count()
}

#[test]
fn each_status_is_counted_under_its_cause() {
    let mut script = [CONFLICT, CAPACITY, OTHER, OWNED_STATUS, RETRIED].into_iter();
    let mut causes = Vec::new();
    let begin = || Err(Abort::from_bits(script.next().unwrap()));
    assert!(!learner(Policy::hardware_first(9)).enter(SITE, begin, |cause| causes.push(cause)));
    assert_eq!(
        causes,
        [
            Cause::Conflict,
            Cause::Capacity,
            Cause::Other,
            Cause::Owned,
            Cause::Explicit
        ]
    );
}

#[test]
fn software_only_never_tries() {
    assert_eq!(
        run(&mut learner(Policy::software_only()), SITE, &[]),
        (0, false)
    );
}

#[test]
fn hardware_first_makes_its_tries_every_time() {
    let mut learner = learner(Policy::hardware_first(5));
    for _ in 0..20 {
        assert_eq!(run(&mut learner, SITE, &[CAPACITY; 9]), (5, false));
        assert_eq!(run(&mut learner, SITE, &[CONFLICT; 4]), (5, true));
    }
}

#[test]
fn each_cause_has_its_own_budget() {
    let first = |script: &[u32]| run(&mut learner(Policy::adaptive()), SITE, script);
    assert_eq!(first(&[CONFLICT, OWNED_STATUS]), (3, true));
    assert_eq!(first(&[CONFLICT; 9]), (3, false));
    assert_eq!(first(&[CAPACITY]), (1, false));
    assert_eq!(first(&[OTHER]), (1, false));
    assert_eq!(first(&[RETRIED]), (1, false));
    let patient = Budgets {
        conflict_tries: 6,
        other_tries: 2,
        ..Budgets::default()
    };
    let script = [OTHER, CONFLICT, CONFLICT, CONFLICT, CONFLICT, CONFLICT];
    assert_eq!(
        run(&mut learner(Policy::adaptive_with(patient)), SITE, &script),
        (7, true)
    );
}

#[test]
fn a_site_that_always_aborts_is_seldom_tried() {
    for status in [CONFLICT, CAPACITY, OTHER, OWNED_STATUS, RETRIED] {
        let mut learner = learner(Policy::adaptive());
        assert!(
            transactions_that_try(&mut learner, 100, &[status; 9]) < 10,
            "{status:#x}"
        );
        assert!(
            transactions_that_try(&mut learner, 10_000, &[status; 9]) < 50,
            "{status:#x}"
        );
    }
}

#[test]
fn a_site_goes_from_calm_to_contended_and_back() {
    let mut learner = learner(Policy::adaptive());
    assert_eq!(transactions_that_try(&mut learner, 1000, &[]), 1000);
    assert!(transactions_that_try(&mut learner, 1000, &[CONFLICT; 9]) < 12);
    transactions_that_try(&mut learner, 256, &[]);
    assert_eq!(transactions_that_try(&mut learner, 1000, &[]), 1000);
    assert!(learner.penalties.is_empty());
}

#[test]
fn one_site_does_not_spoil_another() {
    let mut learner = learner(Policy::adaptive());
    for _ in 0..100 {
        run(&mut learner, SITE, &[CAPACITY]);
        assert_eq!(run(&mut learner, CallSite(2), &[]), (1, true));
    }
}

#[test]
fn a_new_policy_starts_afresh() {
    let mut learner = learner(Policy::adaptive());
    run(&mut learner, SITE, &[CAPACITY]);
    learner.adopt(Policy::adaptive());
    assert_eq!(run(&mut learner, SITE, &[]), (0, false));
    learner.adopt(Policy::hardware_first(1));
    assert_eq!(run(&mut learner, SITE, &[]), (1, true));
}
