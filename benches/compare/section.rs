//! One critical section as a plain transaction and under well-known locks.
//!
//! An object is a row of equal words. A write adds one to each, and a read checks that they agree.

use std::sync::{Mutex, RwLock};

use hytm::{TVar, atomically, read_only};
use hytm_primitives::lock_api::{self, RawMutex, RawRwLock};
use hytm_workbench::compare::{Axis, Member, Runner, Tally};

use crate::Family;
use crate::elision::Probe;

pub const AXES: &[Axis] = &[Axis::Objects, Axis::Reads, Axis::Length];

const DESCRIPTION: &str = "Each operation reads or increments the words of one object.";

pub fn members() -> Vec<Member> {
    let family = Family("Critical section", AXES);
    let locks = [
        family.classic("std Mutex", std_mutex),
        family.classic("std Mutex over all objects", one_std_mutex),
        family.classic("std RwLock", std_rwlock),
        family.classic("parking_lot Mutex", mutex::<parking_lot::RawMutex>),
        family.classic("parking_lot RwLock", rwlock::<parking_lot::RawRwLock>),
    ];
    let members = family.policies(transaction).into_iter().chain(locks);
    members
        .map(|member| member.described(DESCRIPTION))
        .collect()
}

pub struct Words(Vec<u64>);

impl Words {
    pub fn new(runner: &Runner) -> Self {
        // The spare capacity keeps the next object off these cache lines.
        let mut words = Vec::with_capacity(runner.setting.length() + 16);
        words.resize(runner.setting.length(), 0);
        Self(words)
    }

    #[inline]
    fn read(&self, tally: &mut Tally) {
        tally.require(self.0.iter().all(|&word| word == self.0[0]));
    }

    #[inline]
    fn write(&mut self, tally: &mut Tally) {
        self.0.iter_mut().for_each(|word| *word += 1);
        tally.add(self.0.len() as u64);
    }

    #[inline]
    pub fn access(&mut self, read: bool, tally: &mut Tally) {
        if read {
            self.read(tally)
        } else {
            self.write(tally)
        }
    }

    pub fn sum(&self) -> u64 {
        self.0.iter().sum()
    }
}

fn transaction(runner: &Runner) -> Result<(), String> {
    let (length, probe) = (runner.setting.length(), Probe::new());
    let rows = runner.objects(|| (0..length).map(|_| TVar::new(0_u64)).collect::<Vec<_>>());
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            let words = &rows[choice.object];
            if choice.read {
                let in_hardware = read_only(|tx| {
                    let first = words[0].read(tx)?;
                    for word in &words[1..] {
                        tally.require(word.read(tx)? == first);
                    }
                    Ok(probe.in_hardware())
                });
                tally.hardware_reads += u64::from(in_hardware);
            } else {
                atomically(|tx| words.iter().try_for_each(|word| word.modify(tx, |n| n + 1)));
                tally.add(length as u64);
            }
        });
    });
    tally.check(
        rows.iter()
            .flat_map(|words| words.iter())
            .map(TVar::read_atomic)
            .sum(),
    )
}

fn std_mutex(runner: &Runner) -> Result<(), String> {
    let locks = runner.objects(|| Mutex::new(Words::new(runner)));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            locks[choice.object]
                .lock()
                .unwrap()
                .access(choice.read, tally)
        });
    });
    tally.check(locks.iter().map(|lock| lock.lock().unwrap().sum()).sum())
}

fn one_std_mutex(runner: &Runner) -> Result<(), String> {
    let lock = Mutex::new(runner.objects(|| Words::new(runner)));
    let tally = runner.run(&|worker| {
        worker
            .repeat(|choice, tally| lock.lock().unwrap()[choice.object].access(choice.read, tally));
    });
    tally.check(
        lock.into_inner()
            .unwrap()
            .iter()
            .map(|words| words.sum())
            .sum(),
    )
}

fn std_rwlock(runner: &Runner) -> Result<(), String> {
    let locks = runner.objects(|| RwLock::new(Words::new(runner)));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| match choice.read {
            true => locks[choice.object].read().unwrap().read(tally),
            false => locks[choice.object].write().unwrap().write(tally),
        });
    });
    tally.check(locks.iter().map(|lock| lock.read().unwrap().sum()).sum())
}

fn mutex<R: RawMutex + Sync>(runner: &Runner) -> Result<(), String> {
    let locks = runner.objects(|| lock_api::Mutex::<R, _>::new(Words::new(runner)));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| locks[choice.object].lock().access(choice.read, tally));
    });
    tally.check(locks.iter().map(|lock| lock.lock().sum()).sum())
}

pub fn rwlock<R: RawRwLock + Sync>(runner: &Runner) -> Result<(), String> {
    let locks = runner.objects(|| {
        let lock = lock_api::RwLock::<R, _>::new(Words::new(runner));
        // A transactional lock makes its variables on first use.
        drop(lock.write());
        drop(lock.read());
        lock
    });
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| match choice.read {
            true => locks[choice.object].read().read(tally),
            false => locks[choice.object].write().write(tally),
        });
    });
    tally.check(locks.iter().map(|lock| lock.read().sum()).sum())
}
