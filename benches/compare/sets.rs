//! Sorted-list sets, kept about half full by as many insertions as removals.

use hytm_primitives::sets::*;
use hytm_workbench::compare::{Member, Runner};

use crate::Family;
use crate::section::AXES;

const KEYS_PER_LENGTH: u64 = 16;

pub fn members() -> Vec<Member> {
    let family = Family("Sorted-list sets", AXES);
    vec![
        family.classic("coarse lock", set::<CoarseSet<_>>),
        family.classic("hand-over-hand", set::<HandOverHandSet<_>>),
        family.classic("optimistic", set::<OptimisticSet<_>>),
        family.classic("lazy", set::<LazySet<_>>),
        family.classic("lock-free", set::<LockFreeSet<_>>),
        family.transactional("transactional list", set::<TSortedSet<_>>),
    ]
}

fn set<S: Set<u64>>(runner: &Runner) -> Result<(), String> {
    let keys = runner.setting.length() as u64 * KEYS_PER_LENGTH;
    // Filling from the top and emptying from the bottom never walks the list.
    let first_keys = || (1..=keys).rev().step_by(2);
    let sets = runner.objects(|| {
        let set = S::default();
        first_keys().for_each(|key| _ = set.insert(key));
        set
    });
    let mut tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            let (set, key) = (
                &sets[choice.object],
                1 + ((u64::from(choice.bits) * keys) >> 32),
            );
            match (choice.read, choice.bits % 2) {
                (true, _) => _ = std::hint::black_box(set.contains(&key)),
                (false, 0) => tally.add(key * u64::from(set.insert(key))),
                (false, _) => tally.remove(key * u64::from(set.remove(&key))),
            }
        });
    });
    tally.add(first_keys().sum::<u64>() * sets.len() as u64);
    tally.check(
        sets.iter()
            .flat_map(|set| (1..=keys).filter(|key| set.remove(key)))
            .sum(),
    )
}
