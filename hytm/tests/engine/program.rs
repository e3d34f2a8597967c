//! Random transactions, and two ways to run them: on the library and on a plain array.

use std::cell::RefCell;
use std::rc::Rc;

use hytm::{TVar, Transaction, TryError, TryResult, abort, read_only, retry, try_atomically};
use quickcheck::{Arbitrary, Gen};

use crate::support::{Census, Tracked};

/// More than the write log scans, so that its index is used too.
pub const VARIABLES: usize = 24;

#[derive(Clone, Debug)]
pub enum Op {
    Read(usize),
    Write(usize, u64),
    Add(usize, u64),
    /// Adds to every variable from this one up.
    AddToRest(usize),
    RetryIfOdd(usize),
    AbortIfMultipleOfFive(usize),
    Hook(u64),
    Or(Vec<Op>, Vec<Op>),
    Yield,
}

#[derive(Clone, Debug)]
pub enum Call {
    Update(Vec<Op>),
    ReadOnly(Vec<usize>),
    ReadAtomic(usize),
}

/// All that a caller can observe of a call.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// Including those of abandoned branches.
    reads: Vec<u64>,
    hooks: Vec<u64>,
    committed: bool,
}

fn below(g: &mut Gen, limit: usize) -> usize {
    (u32::arbitrary(g).wrapping_mul(0x9e37_79b9) >> 8) as usize % limit
}

/// Mostly one of the first few, so that calls overlap.
fn variable(g: &mut Gen) -> usize {
    let limit = if below(g, 8) == 0 { VARIABLES } else { 4 };
    below(g, limit)
}

fn ops(g: &mut Gen, depth: usize) -> Vec<Op> {
    let op = |g: &mut Gen| match below(g, 40) {
        0..8 => Op::Read(variable(g)),
        8..14 => Op::Write(variable(g), below(g, 1 << 20) as u64),
        14..24 => Op::Add(variable(g), below(g, 1 << 20) as u64),
        24 => Op::AddToRest(variable(g)),
        25..29 => Op::RetryIfOdd(variable(g)),
        29 => Op::AbortIfMultipleOfFive(variable(g)),
        30..32 => Op::Hook(below(g, 100) as u64),
        32..38 if depth < 3 => Op::Or(ops(g, depth + 1), ops(g, depth + 1)),
        _ => Op::Yield,
    };
    (0..=below(g, 4)).map(|_| op(g)).collect()
}

impl Arbitrary for Call {
    fn arbitrary(g: &mut Gen) -> Self {
        match below(g, 8) {
            0 => Self::ReadAtomic(variable(g)),
            1 => Self::ReadOnly((0..4).map(|_| variable(g)).collect()),
            _ => Self::Update(ops(g, 0)),
        }
    }
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Model([u64; VARIABLES]);

enum Stop {
    Retry,
    Abort,
}

impl Model {
    pub fn call(&mut self, call: &Call) -> Outcome {
        let mut outcome = Outcome {
            committed: true,
            ..Outcome::default()
        };
        match call {
            Call::ReadAtomic(var) => outcome.reads.push(self.0[*var]),
            Call::ReadOnly(vars) => outcome.reads.extend(vars.iter().map(|var| self.0[*var])),
            Call::Update(ops) => outcome.committed = self.all_or_nothing(ops, &mut outcome).is_ok(),
        }
        outcome
    }

    fn all_or_nothing(&mut self, ops: &[Op], outcome: &mut Outcome) -> Result<(), Stop> {
        let (before, hooks) = (self.clone(), outcome.hooks.len());
        ops.iter()
            .try_for_each(|op| self.apply(op, outcome))
            .inspect_err(|_| {
                *self = before;
                outcome.hooks.truncate(hooks);
            })
    }

    fn apply(&mut self, op: &Op, outcome: &mut Outcome) -> Result<(), Stop> {
        match *op {
            Op::Read(var) => outcome.reads.push(self.0[var]),
            Op::Write(var, value) => self.0[var] = value,
            Op::Add(var, amount) => {
                outcome.reads.push(self.0[var]);
                self.0[var] += amount;
            }
            Op::AddToRest(first) => {
                return (first..VARIABLES)
                    .try_for_each(|var| self.apply(&Op::Add(var, 1), outcome));
            }
            Op::RetryIfOdd(var) if self.0[var] % 2 == 1 => return Err(Stop::Retry),
            Op::AbortIfMultipleOfFive(var) if self.0[var] % 5 == 0 => return Err(Stop::Abort),
            Op::Hook(label) => outcome.hooks.push(label),
            Op::Or(ref first, ref second) => {
                return match self.all_or_nothing(first, outcome) {
                    Err(Stop::Retry) => self.all_or_nothing(second, outcome),
                    finished => finished,
                };
            }
            _ => {}
        }
        Ok(())
    }
}

/// Even variables are scalars, and odd ones boxed.
pub struct Memory {
    census: Census,
    scalars: Vec<TVar<u64>>,
    boxes: Vec<TVar<Tracked>>,
}

struct Trace {
    reads: RefCell<Vec<u64>>,
    hooks: Rc<RefCell<Vec<u64>>>,
}

impl Memory {
    pub fn new() -> Self {
        let census = Census::default();
        let boxes = (0..VARIABLES / 2)
            .map(|_| TVar::new(census.make(0)))
            .collect();
        Self {
            census,
            scalars: (0..VARIABLES / 2).map(|_| TVar::new(0)).collect(),
            boxes,
        }
    }

    pub fn call(&self, call: &Call) -> Outcome {
        let trace = Trace {
            reads: RefCell::default(),
            hooks: Rc::default(),
        };
        let mut committed = true;
        let reads = match call {
            Call::ReadAtomic(var) if var % 2 == 0 => vec![self.scalars[var / 2].read_atomic()],
            Call::ReadAtomic(var) => vec![*self.boxes[var / 2].read_atomic().number],
            Call::ReadOnly(vars) => {
                read_only(|tx| vars.iter().map(|var| self.read(tx, *var)).collect())
            }
            Call::Update(ops) => {
                let run = |tx: &mut Transaction| {
                    trace.reads.borrow_mut().clear();
                    match self.run(tx, ops, &trace) {
                        Err(TryError::Stm(hytm::StmError::Retry)) => abort(()),
                        finished => finished,
                    }
                };
                committed = try_atomically(run).is_ok();
                trace.reads.take()
            }
        };
        Outcome {
            reads,
            hooks: trace.hooks.take(),
            committed,
        }
    }

    fn read(&self, tx: &mut impl hytm::Reader, var: usize) -> hytm::StmResult<u64> {
        if var % 2 == 0 {
            self.scalars[var / 2].read(tx)
        } else {
            Ok(*self.boxes[var / 2].read_ref(tx)?.number)
        }
    }

    fn run(&self, tx: &mut Transaction, ops: &[Op], trace: &Trace) -> TryResult<(), ()> {
        ops.iter().try_for_each(|op| self.apply(tx, op, trace))
    }

    fn apply(&self, tx: &mut Transaction, op: &Op, trace: &Trace) -> TryResult<(), ()> {
        let note = |value: u64| (trace.reads.borrow_mut().push(value), value).1;
        match *op {
            Op::Read(var) => _ = note(self.read(tx, var)?),
            Op::Write(var, value) if var % 2 == 0 => self.scalars[var / 2].write(tx, value)?,
            Op::Write(var, value) => self.boxes[var / 2].write(tx, self.census.make(value))?,
            Op::Add(var, amount) if var % 2 == 0 => {
                self.scalars[var / 2].modify(tx, |old| note(old) + amount)?
            }
            Op::Add(var, amount) => self.boxes[var / 2]
                .modify(tx, |old| self.census.make(note(*old.number) + amount))?,
            Op::AddToRest(first) => {
                (first..VARIABLES).try_for_each(|var| self.apply(tx, &Op::Add(var, 1), trace))?
            }
            Op::RetryIfOdd(var) if self.read(tx, var)? % 2 == 1 => retry()?,
            Op::AbortIfMultipleOfFive(var) if self.read(tx, var)? % 5 == 0 => abort(())?,
            Op::Hook(label) => {
                let hooks = Rc::clone(&trace.hooks);
                tx.after_commit(move || hooks.borrow_mut().push(label));
            }
            Op::Or(ref first, ref second) => tx.try_or(
                |tx| self.run(tx, first, trace),
                |tx| self.run(tx, second, trace),
            )?,
            Op::Yield => std::thread::yield_now(),
            _ => {}
        }
        Ok(())
    }
}
