//! Two elementary operations at once give the result of one order or the other.

use hytm_primitives::elementary::*;

use crate::together::{CLASSIC, Search, TRANSACTIONAL};

fn register<R: Register + 'static>(search: Search) {
    search.run(
        2,
        || R::new(1),
        |word, me| match me {
            0 => word.fetch_and_add(2),
            _ => word.read_modify_write(|n| n * 10),
        },
        |word, old| assert!(matches!((old, word.load()), ([1, 3], 30) | ([10, 1], 12))),
    );
    search.run(
        2,
        || R::new(1),
        |word, me| match me {
            0 => word.swap(2),
            _ => word.fetch_and_max(3),
        },
        |word, old| assert!(matches!((old, word.load()), ([1, 2], 3) | ([3, 1], 2))),
    );
}

fn linked<R: Linked + 'static>(search: Search) {
    let increment = |word: &R, _| {
        let link = word.load_linked();
        let next = link.value() + 1;
        word.store_conditional(link, next).into()
    };
    search.run(
        2,
        || R::new(0),
        increment,
        |word, stored| {
            assert_ne!(stored, [0, 0]);
            assert_eq!(word.load_linked().value(), stored.iter().sum());
        },
    );
}

fn sticky<S: Sticky + 'static>(search: Search) {
    search.run(
        2,
        S::default,
        |word, me| word.decide(me as u64),
        |_, decisions| assert!(matches!(decisions, [0, 0] | [1, 1])),
    );
}

fn bank<B: Bank + 'static>(search: Search) {
    fn change_both<B: Bank>(bank: &B, first: usize, from: u64, to: u64) -> u64 {
        let [one, other] = [first, 1 - first].map(|index| Change::new(index, from, to));
        bank.compare_and_swap_two(one, other).into()
    }
    let both = |bank: &B| [bank.load(0), bank.load(1)];
    search.run(
        2,
        || B::new(&[0, 0]),
        |bank, me| change_both(bank, me, 0, me as u64 + 1),
        move |bank, won| {
            assert!(matches!(
                (won, both(bank)),
                ([1, 0], [1, 1]) | ([0, 1], [2, 2])
            ))
        },
    );
    // Thread 0 puts back what thread 1 expected, which must not let thread 1 apply twice.
    search.run(
        2,
        || B::new(&[0, 0]),
        |bank, me| change_both(bank, 0, 1 - me as u64, me as u64),
        move |bank, won| {
            assert!(matches!(
                (won, both(bank)),
                ([0, 1], [1, 1]) | ([1, 1], [0, 0])
            ))
        },
    );
}

#[test]
fn registers() {
    register::<AtomicRegister>(CLASSIC);
    register::<TRegister>(TRANSACTIONAL.deeper());
}

#[test]
fn linked_registers() {
    linked::<TaggedRegister>(CLASSIC);
    linked::<TLinkedRegister>(TRANSACTIONAL.deeper());
}

#[test]
fn sticky_registers() {
    sticky::<StickyRegister>(CLASSIC);
    sticky::<TStickyRegister>(TRANSACTIONAL.deeper());
}

#[test]
fn banks() {
    let warm_up = || drop(crossbeam_epoch::pin());
    bank::<DescriptorBank>(Search { warm_up, ..CLASSIC });
    bank::<TBank>(TRANSACTIONAL.deeper());
}
