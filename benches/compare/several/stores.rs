//! Three ways to make an operation on several objects atomic.

use std::mem;

use crossbeam_utils::CachePadded;
use hytm::{TVar, atomically, read_only};
use hytm_workbench::compare::{MAX_SPAN, Runner, Tally};
use smallvec::SmallVec;

use super::lock::Lock;
use super::{Token, name, passed_on};
use crate::elision::Probe;

/// Never on the heap.
type Few<T> = SmallVec<[T; MAX_SPAN]>;

pub trait Store: Sync {
    /// Object *n* begins with token *n*.
    fn new(runner: &Runner) -> Self;

    /// Reads the `picked` objects, and counts a fault if two in a row hold the same token.
    fn read(&self, picked: &[u16], tally: &mut Tally);

    /// Moves each picked object's token to the next, and calls `pause` before the section ends.
    fn pass_round(&self, picked: &[u16], tally: &mut Tally, pause: impl FnMut());

    fn tokens(&self) -> Vec<Token>;

    fn elision_aborts(&self) -> Option<u64> {
        None
    }
}

fn numbered<T: From<Token>>(runner: &Runner) -> Vec<CachePadded<T>> {
    let mut tokens = 0..;
    runner.objects(|| tokens.next().unwrap().into())
}

/// Checks each token that a read sees against the one before.
#[inline]
fn inspector(tally: &mut Tally) -> impl FnMut(Token) {
    let mut last = None;
    move |token| tally.require(last.replace(name(token)) != Some(name(token)))
}

/// A `TVar` for each object.
pub struct Variables(Vec<CachePadded<TVar<Token>>>, Probe);

impl Store for Variables {
    fn new(runner: &Runner) -> Self {
        Self(numbered(runner), Probe::new())
    }

    #[inline]
    fn read(&self, picked: &[u16], tally: &mut Tally) {
        let in_hardware = read_only(|tx| {
            let mut inspect = inspector(tally);
            for &at in picked {
                inspect(self.0[at as usize].read(tx)?);
            }
            Ok(self.1.in_hardware())
        });
        tally.hardware_reads += u64::from(in_hardware);
    }

    #[inline]
    fn pass_round(&self, picked: &[u16], _: &mut Tally, mut pause: impl FnMut()) {
        let first = &self.0[picked[0] as usize];
        atomically(|tx| {
            let mut token = first.read(tx)?;
            for &at in &picked[1..] {
                token = self.0[at as usize].replace(tx, passed_on(token))?;
            }
            first.write(tx, passed_on(token))?;
            pause();
            Ok(())
        });
    }

    fn tokens(&self) -> Vec<Token> {
        self.0.iter().map(|object| object.read_atomic()).collect()
    }
}

/// A lock for each object, taken in ascending order so that no two threads deadlock.
pub struct InOrder<L>(Vec<CachePadded<L>>);

impl<L> InOrder<L> {
    /// Calls `section` with a guard from `lock` for each picked object.
    #[inline]
    fn holding<'a, G>(
        &'a self,
        picked: &[u16],
        lock: impl Fn(&'a L) -> G,
        section: impl FnOnce(&mut [G]),
    ) {
        let mut order = Few::from_slice(picked);
        order.sort_unstable();
        let mut guards = Few::new();
        guards.extend(order.iter().map(|&at| lock(&self.0[at as usize])));
        section(&mut guards);
    }
}

impl<L: Lock<Token>> Store for InOrder<L> {
    fn new(runner: &Runner) -> Self {
        Self(numbered(runner))
    }

    #[inline]
    fn read(&self, picked: &[u16], tally: &mut Tally) {
        self.holding(picked, L::shared, |guards| {
            guards
                .iter()
                .map(|guard| **guard)
                .for_each(inspector(tally));
        });
    }

    /// The tokens go round in the order of the locks, which spares mapping it back.
    #[inline]
    fn pass_round(&self, picked: &[u16], _: &mut Tally, mut pause: impl FnMut()) {
        self.holding(picked, L::exclusive, |guards| {
            let mut token = *guards[guards.len() - 1];
            for guard in guards {
                token = mem::replace(&mut **guard, passed_on(token));
            }
            pause();
        });
    }

    fn tokens(&self) -> Vec<Token> {
        self.0.iter().map(|lock| *lock.shared()).collect()
    }
}

/// One lock over all objects.
pub struct OneLock<L>(CachePadded<L>, Probe);

impl<L: Lock<Vec<Token>>> OneLock<L> {
    /// A plain lock does best with the objects packed, and an elided one with a line for each.
    const STRIDE: usize = if L::ELIDES {
        size_of::<CachePadded<Token>>() / size_of::<Token>()
    } else {
        1
    };

    #[inline]
    fn count_section(&self, read: bool, tally: &mut Tally) {
        if L::ELIDES {
            self.1.count_section(read, tally);
        }
    }
}

impl<L: Lock<Vec<Token>>> Store for OneLock<L> {
    fn new(runner: &Runner) -> Self {
        let words = 0..runner.setting.objects() * Self::STRIDE;
        let tokens: Vec<_> = words.map(|at| (at / Self::STRIDE) as Token).collect();
        Self(CachePadded::new(tokens.into()), Probe::new())
    }

    #[inline]
    fn read(&self, picked: &[u16], tally: &mut Tally) {
        let tokens = self.0.shared();
        let seen = picked.iter().map(|&at| tokens[at as usize * Self::STRIDE]);
        seen.for_each(inspector(tally));
        self.count_section(true, tally);
    }

    #[inline]
    fn pass_round(&self, picked: &[u16], tally: &mut Tally, mut pause: impl FnMut()) {
        let mut tokens = self.0.exclusive();
        let mut token = tokens[picked[picked.len() - 1] as usize * Self::STRIDE];
        for &at in picked {
            token = mem::replace(&mut tokens[at as usize * Self::STRIDE], passed_on(token));
        }
        pause();
        self.count_section(false, tally);
    }

    fn tokens(&self) -> Vec<Token> {
        self.0
            .shared()
            .iter()
            .copied()
            .step_by(Self::STRIDE)
            .collect()
    }

    fn elision_aborts(&self) -> Option<u64> {
        self.0.elision_aborts()
    }
}
