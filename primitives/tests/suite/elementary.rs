//! The elementary operations: alone against a model, then in races whose result is known.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Barrier;
use std::thread;

use hytm::{TryResult, abort, try_atomically};
use hytm_primitives::elementary::*;
use hytm_testkit::{deadline, property};

const THREADS: u64 = 4;
const ROUNDS: u64 = 500;
const TOTAL: u64 = THREADS * ROUNDS;

/// Calls `operation` with each number below `TOTAL`, from racing threads, and sorts the results.
fn race(operation: &(dyn Fn(u64) -> u64 + Sync)) -> Vec<u64> {
    let start = Barrier::new(THREADS as usize);
    let run = |thread| {
        start.wait();
        Vec::from_iter((0..ROUNDS).map(|round| operation(round * THREADS + thread)))
    };
    let mut results: Vec<u64> = deadline(120, || {
        thread::scope(|scope| {
            let threads =
                Vec::from_iter((0..THREADS).map(|thread| scope.spawn(move || run(thread))));
            threads
                .into_iter()
                .flat_map(|thread| thread.join().unwrap())
                .collect()
        })
    });
    results.sort_unstable();
    results
}

fn each_number_once() -> Vec<u64> {
    (0..TOTAL).collect()
}

/// Lets a rival in between a read and the write that depends on it, even on one core.
fn dawdle(number: u64) {
    if number % 61 == 0 {
        thread::yield_now();
    }
}

fn register_matches_a_plain_word<R: Register>(script: Vec<(u8, u64, bool)>) {
    let (register, mut old) = (R::new(7), 7_u64);
    for (operation, operand, hits) in script {
        let sum = old.wrapping_add(operand);
        let (returned, expected, new) = match operation % 8 {
            0 => (register.test_and_set().into(), (old != 0).into(), 1),
            1 => (register.swap(operand), old, operand),
            2 => (register.fetch_and_add(operand), old, sum),
            3 => (register.add_and_fetch(operand), sum, sum),
            4 => (register.fetch_and_max(operand), old, old.max(operand)),
            5 => (
                register.read_modify_write(|n| n ^ operand),
                old,
                old ^ operand,
            ),
            6 if hits => (
                register.compare_and_swap(old, operand).is_ok().into(),
                1,
                operand,
            ),
            6 => (
                register.compare_and_swap(!old, operand).unwrap_err(),
                old,
                old,
            ),
            _ => {
                register.store(operand);
                (register.load(), operand, operand)
            }
        };
        assert_eq!((returned, register.load()), (expected, new));
        old = new;
    }
}

fn register<R: Register>() {
    property(50, 40, register_matches_a_plain_word::<R> as fn(_));

    let increments: [fn(&R, u64) -> u64; 4] = [
        |word, _| word.fetch_and_add(1),
        |word, _| word.add_and_fetch(1) - 1,
        |word, number| {
            word.read_modify_write(|old| {
                dawdle(old + number);
                old + 1
            })
        },
        |word, number| loop {
            let old = word.load();
            dawdle(old + number);
            if word.compare_and_swap(old, old + 1).is_ok() {
                break old;
            }
        },
    ];
    let word = R::new(0);
    let mixed = |number| increments[(number / THREADS % 4) as usize](&word, number);
    assert_eq!(race(&mixed), each_number_once());

    let word = R::new(TOTAL);
    let mut passed_through = race(&|number| word.swap(number));
    passed_through.push(word.load());
    passed_through.sort_unstable();
    assert_eq!(passed_through, Vec::from_iter(0..=TOTAL));

    let bits = Vec::from_iter((0..ROUNDS).map(|_| R::new(0)));
    let wins = race(&|number| (!bits[(number / THREADS) as usize].test_and_set()).into());
    assert_eq!(wins.iter().sum::<u64>(), ROUNDS);

    let peak = R::new(0);
    race(&|number| {
        let old = peak.fetch_and_max(number);
        assert!(peak.load() >= old.max(number));
        old
    });
    assert_eq!(peak.load(), TOTAL - 1);
}

fn linked<R: Linked>() {
    let (word, twin) = (R::new(u64::MAX), R::new(u64::MAX));
    assert!(
        !word.store_conditional(twin.load_linked(), 1),
        "a link to another register"
    );
    for stores in [&[][..], &[u64::MAX], &[2, u64::MAX]] {
        let link = word.load_linked();
        assert_eq!(link.value(), u64::MAX);
        stores.iter().for_each(|&value| word.store(value));
        assert_eq!(word.store_conditional(link, 3), stores.is_empty());
        assert_eq!(word.load_linked().value() == 3, stores.is_empty());
        word.store(u64::MAX);
    }

    let word = R::new(0);
    let increment = |number| loop {
        let link = word.load_linked();
        let old = link.value();
        dawdle(old + number);
        if word.store_conditional(link, old + 1) {
            break old;
        }
    };
    assert_eq!(race(&increment), each_number_once());
}

fn sticky<S: Sticky>() {
    for first in [0, 5, u64::MAX] {
        let word = S::default();
        assert_eq!(word.load(), None);
        assert_eq!(
            [first, !first, first].map(|value| word.write(value)),
            [true, false, true]
        );
        assert_eq!((word.load(), word.decide(9)), (Some(first), first));
    }

    let elections = Vec::from_iter((0..ROUNDS).map(|_| S::default()));
    let decisions = race(&|number| elections[(number / THREADS) as usize].decide(number));
    for (election, heard) in (0..).zip(decisions.chunks(THREADS as usize)) {
        assert_eq!(heard, [heard[0]; THREADS as usize], "the threads disagree");
        assert_eq!(heard[0] / THREADS, election, "nobody proposed that");
    }
}

fn values<B: Bank>(bank: &B) -> [u64; 4] {
    [0, 1, 2, 3].map(|index| bank.load(index))
}

fn bank_matches_an_array<B: Bank>(script: Vec<(u8, usize, usize, u64)>) {
    let mut model = [10, 11, 12, 13];
    let bank = B::new(&model);
    for (operation, a, b, value) in script {
        let (first, second) = (a % 4, b % 4);
        match operation % 4 {
            0 => {
                bank.store(first, value);
                model[first] = value;
            }
            1 => {
                bank.copy(first, second);
                model[second] = model[first];
            }
            2 => {
                bank.swap(first, second);
                model.swap(first, second);
            }
            _ => {
                // Zero to four words, out of order, with a wrong guess for at most one.
                let indices = Vec::from_iter((0..a % 5).map(|step| (second + 3 * step) % 4));
                let wrong = value as usize % 8;
                let change =
                    |&at: &usize| Change::new(at, model[at] ^ u64::from(at == wrong), value);
                let changed = bank.compare_and_swap(&Vec::from_iter(indices.iter().map(change)));
                assert_eq!(changed, !indices.contains(&wrong));
                indices
                    .iter()
                    .filter(|_| changed)
                    .for_each(|&at| model[at] = value);
            }
        }
        assert_eq!(values(&bank), model);
    }
}

fn bank<B: Bank>() {
    property(50, 40, bank_matches_an_array::<B> as fn(_));

    // Swaps only ever permute, so every consistent view holds each value once.
    let bank = B::new(&[0, 1, 2, 3]);
    race(&|number| {
        bank.swap(number as usize % 4, number as usize / 5 % 4);
        let mut seen = values(&bank);
        if bank.compare_and_swap(&[3, 1, 0, 2].map(|at| Change::new(at, seen[at], seen[at]))) {
            seen.sort_unstable();
            assert_eq!(seen, [0, 1, 2, 3]);
        }
        0
    });

    let bank = B::new(&[0; 4]);
    let increment_both = |number| loop {
        let old = bank.load(3);
        dawdle(old + number);
        if bank.compare_and_swap_two(Change::new(3, old, old + 1), Change::new(1, old, old + 1)) {
            break old;
        }
    };
    assert_eq!(race(&increment_both), each_number_once());
    assert_eq!(values(&bank), [0, TOTAL, 0, TOTAL]);
}

fn bank_refuses_bad_indices<B: Bank>() {
    let bank = B::new(&[0, 1, 2, 3]);
    let refusal = |misuse: &dyn Fn()| {
        let message = panic::catch_unwind(AssertUnwindSafe(misuse)).unwrap_err();
        assert_eq!(values(&bank), [0, 1, 2, 3]);
        *message.downcast::<String>().unwrap()
    };
    let change = |indices: &[usize]| {
        let changes = Vec::from_iter(indices.iter().map(|&at| Change::new(at, at as u64, 9)));
        let _ = bank.compare_and_swap(&changes);
    };
    assert!(refusal(&|| change(&[1, 1])).contains("word 1 is named twice"));
    assert!(refusal(&|| change(&[2, 0, 2])).contains("word 2 is named twice"));
    assert!(refusal(&|| change(&[0, 4])).contains("the index is 4"));
    assert!(refusal(&|| bank.swap(0, 4)).contains("the index is 4"));
    assert!(refusal(&|| bank.copy(4, 4)).contains("the index is 4"));
}

macro_rules! pairs {
    ($($check:ident: $classic:ty, $transactional:ty;)+) => {$(
        mod $check {
            use super::*;

            #[test]
            fn classic() {
                $check::<$classic>();
            }

            #[test]
            fn transactional() {
                $check::<$transactional>();
            }
        }
    )+};
}

pairs! {
    register: AtomicRegister, TRegister;
    linked: TaggedRegister, TLinkedRegister;
    sticky: StickyRegister, TStickyRegister;
    bank: DescriptorBank, TBank;
    bank_refuses_bad_indices: DescriptorBank, TBank;
}

#[test]
fn transactional_operations_commit_or_vanish_together() {
    let (word, linked) = (TRegister::new(0), TLinkedRegister::new(0));
    let (sticky, bank) = (TStickyRegister::default(), TBank::new(&[0, 1]));
    let link = linked.load_linked();
    for commits in [false, true] {
        let outcome = try_atomically(|tx| -> TryResult<(), ()> {
            assert!(!word.test_and_set_in(tx)?);
            assert!(linked.store_conditional_in(tx, &link, 1)?);
            assert!(sticky.write_in(tx, 1)?);
            bank.swap_in(tx, 0, 1)?;
            if commits { Ok(()) } else { abort(()) }
        });
        assert_eq!(outcome.is_ok(), commits);
        let after = [
            word.load(),
            linked.load_linked().value(),
            sticky.load().unwrap_or(0),
            bank.load(0),
        ];
        assert_eq!(after, [commits.into(); 4]);
    }
}
