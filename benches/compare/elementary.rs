//! The elementary operations. What they return must account for what the words end up holding.

use std::array;
use std::sync::{Arc, Mutex};

use hytm_primitives::elementary::*;
use hytm_workbench::compare::{Axis, Member, Runner, Tally};

use crate::Family;

pub fn members() -> Vec<Member> {
    let family = Family("Elementary operations", &[Axis::Objects]);
    let of_any_length = Family(family.0, &[Axis::Objects, Axis::Length]);
    let one_shot = Family(family.0, &[]);
    macro_rules! on_registers {
        ($name:literal, $operation:expr) => {
            family.twins(
                $name,
                |runner| registers::<AtomicRegister>(runner, $operation),
                |runner| registers::<TRegister>(runner, $operation),
            )
        };
    }
    [
        on_registers!("test-and-set", test_and_set),
        on_registers!("swap", swap),
        on_registers!("fetch-and-add", fetch_and_add),
        on_registers!("add-and-fetch", add_and_fetch),
        on_registers!("fetch-and-max", fetch_and_max),
        on_registers!("general read-modify-write", read_modify_write),
        on_registers!("compare-and-swap", compare_and_swap),
        family.twins(
            "two-word compare-and-swap",
            two_words::<DescriptorBank>,
            two_words::<TBank>,
        ),
        of_any_length.twins(
            "k-word compare-and-swap",
            k_words::<DescriptorBank>,
            k_words::<TBank>,
        ),
        family.twins(
            "load-linked/store-conditional",
            linked::<TaggedRegister>,
            linked::<TLinkedRegister>,
        ),
        one_shot.twins(
            "sticky write",
            sticky_write::<StickyRegister>,
            sticky_write::<TStickyRegister>,
        ),
        family.twins(
            "register-to-register move",
            move_word::<DescriptorBank>,
            move_word::<TBank>,
        ),
        family.twins(
            "register-to-register swap",
            swap_words::<DescriptorBank>,
            swap_words::<TBank>,
        ),
        one_shot.twins(
            "n-thread consensus",
            consensus::<StickyRegister>,
            consensus::<TStickyRegister>,
        ),
    ]
    .concat()
}

fn registers<R: Register>(
    runner: &Runner,
    operation: impl Fn(&R, u64, &mut Tally) + Sync,
) -> Result<(), String> {
    let registers = runner.objects(|| R::new(0));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            operation(&registers[choice.object], choice.bits.into(), tally)
        });
    });
    tally.check(registers.iter().map(|register| register.load()).sum())
}

/// The winner clears the word again, or nothing would change after the first call.
fn test_and_set(register: &impl Register, _: u64, tally: &mut Tally) {
    if !register.test_and_set() {
        tally.add(1);
        tally.remove(register.swap(0));
    }
}

fn swap(register: &impl Register, random: u64, tally: &mut Tally) {
    tally.add(random);
    tally.remove(register.swap(random));
}

fn fetch_and_add(register: &impl Register, _: u64, tally: &mut Tally) {
    std::hint::black_box(register.fetch_and_add(1));
    tally.add(1);
}

fn add_and_fetch(register: &impl Register, _: u64, tally: &mut Tally) {
    tally.require(register.add_and_fetch(1) > 0);
    tally.add(1);
}

fn fetch_and_max(register: &impl Register, _: u64, tally: &mut Tally) {
    let floor = register.load() + 1;
    tally.add(floor.saturating_sub(register.fetch_and_max(floor)));
}

fn read_modify_write(register: &impl Register, random: u64, tally: &mut Tally) {
    let old = register.read_modify_write(|value| value ^ random);
    tally.remove(old);
    tally.add(old ^ random);
}

fn compare_and_swap(register: &impl Register, _: u64, tally: &mut Tally) {
    let mut seen = register.load();
    while let Err(value) = register.compare_and_swap(seen, seen + 1) {
        seen = value;
    }
    tally.add(1);
}

fn linked<R: Linked>(runner: &Runner) -> Result<(), String> {
    let registers = runner.objects(|| R::new(0));
    let increment = |register: &R| {
        let link = register.load_linked();
        let value = link.value();
        register.store_conditional(link, value + 1)
    };
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            while !increment(&registers[choice.object]) {}
            tally.add(1);
        });
    });
    tally.check(
        registers
            .iter()
            .map(|register| register.load_linked().value())
            .sum(),
    )
}

fn sum_of(bank: &impl Bank, words: usize) -> u64 {
    (0..words).map(|index| bank.load(index)).sum()
}

fn increment(bank: &impl Bank, index: usize) -> Change {
    let seen = bank.load(index);
    Change::new(index, seen, seen + 1)
}

fn two_words<B: Bank>(runner: &Runner) -> Result<(), String> {
    increment_words::<B>(runner, 2)
}

fn k_words<B: Bank>(runner: &Runner) -> Result<(), String> {
    increment_words::<B>(runner, runner.setting.length())
}

fn increment_words<B: Bank>(runner: &Runner, words: usize) -> Result<(), String> {
    let banks = runner.objects(|| B::new(&vec![0; words]));
    let tally = runner.run(&|worker| {
        let mut changes = Vec::new();
        worker.repeat(|choice, tally| {
            let bank = &*banks[choice.object];
            loop {
                changes.clear();
                changes.extend((0..words).map(|index| increment(bank, index)));
                if bank.compare_and_swap(&changes) {
                    break tally.add(words as u64);
                }
            }
        });
    });
    tally.check(banks.iter().map(|bank| sum_of(&**bank, words)).sum())
}

/// The source only rises, so a target that falls behind was given a stale value.
fn move_word<B: Bank>(runner: &Runner) -> Result<(), String> {
    const SOURCE: usize = 0;
    const TARGET: usize = 1;
    let banks = runner.objects(|| B::new(&[0, 0]));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            let bank = &*banks[choice.object];
            if choice.bits % 16 == 0 {
                tally.add(bank.compare_and_swap(&[increment(bank, SOURCE)]).into());
            }
            let before = bank.load(SOURCE);
            bank.copy(SOURCE, TARGET);
            tally.require(bank.load(TARGET) >= before);
        });
    });
    tally.check(banks.iter().map(|bank| bank.load(SOURCE)).sum())
}

/// A swap that is not atomic would duplicate a value, and so change the sum.
fn swap_words<B: Bank>(runner: &Runner) -> Result<(), String> {
    const VALUES: [u64; 3] = [1, 1 << 16, 1 << 32];
    let banks = runner.objects(|| B::new(&VALUES));
    let mut tally = runner.run(&|worker| {
        worker.repeat(|choice, _| banks[choice.object].swap(1, choice.bits as usize & 2));
    });
    tally.add(VALUES.iter().sum::<u64>() * banks.len() as u64);
    tally.check(banks.iter().map(|bank| sum_of(&**bank, VALUES.len())).sum())
}

fn sticky_write<S: Sticky>(runner: &Runner) -> Result<(), String> {
    one_winner_each(runner, S::write)
}

fn consensus<S: Sticky>(runner: &Runner) -> Result<(), String> {
    one_winner_each(runner, |word: &S, proposal| {
        word.decide(proposal) == proposal
    })
}

/// A sticky word can be won only once, so threads race through a block of them, and the first to
/// reach its end makes the next block.
fn one_winner_each<S: Sticky>(
    runner: &Runner,
    wins: impl Fn(&S, u64) -> bool + Sync,
) -> Result<(), String> {
    const BLOCK: usize = 256;
    let new_block = || Arc::new(array::from_fn::<S, BLOCK, _>(|_| S::default()));
    let proposals = |block: &[S; BLOCK]| block.iter().filter_map(S::load).sum();
    let newest = Mutex::new(new_block());
    let tally = runner.run(&|worker| {
        let proposal = worker.index as u64 + 1;
        let (mut block, mut next) = (newest.lock().unwrap().clone(), 0);
        worker.repeat(|_, tally| {
            if next == BLOCK {
                let mut newest = newest.lock().unwrap();
                if Arc::ptr_eq(&newest, &block) {
                    tally.remove(proposals(&block));
                    *newest = new_block();
                }
                (block, next) = (newest.clone(), 0);
            }
            if wins(&block[next], proposal) {
                tally.add(proposal);
            }
            next += 1;
        });
    });
    tally.check(proposals(&newest.into_inner().unwrap()))
}
