//! Decides which thread runs when, and which transactions are made to abort.
//!
//! Left to chance, a thread is almost never inside a short critical section at the moment that
//! another starts a transaction. So while the program is stopped, threads outside transactions are
//! advanced by random distances and left wherever they land.

use std::process::ExitStatus;
use std::{io, mem};

use fastrand::Rng;
use iced_x86::{Instruction, Mnemonic};
use rustc_hash::FxHashMap;

use super::decode::DecodeCache;
use super::image::Image;
use super::machine::Machine;
use super::memory::Memory;
use super::options::Options;
use super::ptrace::ignore_vanished;
use super::tally::{Outcome, Tally};
use super::thread::{Next, Thread};
use super::tracer::Tracer;
use super::transaction::{self, Injection, NO_CAUSE, TRANSIENT_CONFLICT};

/// A round has at most this many turns, so that threads waiting for the kernel get to it.
const TURNS_PER_ROUND: u32 = 256;
/// A round also ends after this many turns in a row with no transaction in sight.
const IDLE_TURNS: u32 = 16;

/// Runs the program to its end.
pub fn run(options: &Options, mut tracer: Tracer) -> io::Result<(ExitStatus, Tally)> {
    let mut scheduler = Scheduler {
        options,
        rng: Rng::with_seed(options.seed),
        lengths: FxHashMap::default(),
        tally: Tally::default(),
    };
    let (mut code, mut execs) = (DecodeCache::default(), 0);
    loop {
        if let Some(status) = tracer.exit {
            return Ok((status, scheduler.tally));
        }
        tracer.release()?;
        tracer.wait()?;

        let Some(thread) = tracer.held.last_mut() else {
            continue;
        };
        let Some(xbegin) = waiting_at_xbegin(thread, &tracer.image) else {
            continue;
        };
        if scheduler.refuse(thread, &xbegin) {
            continue;
        }
        let memory = Memory::new(thread.tid);
        tracer.halt()?;
        if mem::replace(&mut execs, tracer.execs) != tracer.execs {
            // The thread may have gone with the old executable. If not, it will trap again.
            code = DecodeCache::default();
            continue;
        }

        // Threads that wake during the round stay out of it: the cache may predate their system call.
        let mut threads = mem::take(&mut tracer.held);
        let mut machine = Machine::new(memory, &mut tracer, &mut code, options.cross_check);
        ignore_vanished(scheduler.round(&mut machine, &mut threads))?;
        machine.memory.flush();
        tracer.held.append(&mut threads);
    }
}

fn waiting_at_xbegin(thread: &Thread, image: &Image) -> Option<Instruction> {
    let instruction = *image.replaced(thread.registers().rip)?;
    (thread.next == Next::Instruction && instruction.mnemonic() == Mnemonic::Xbegin)
        .then_some(instruction)
}

struct Scheduler<'a> {
    options: &'a Options,
    rng: Rng,
    /// The length of the last transaction that ran its course from each XBEGIN.
    lengths: FxHashMap<u64, u64>,
    tally: Tally,
}

impl Scheduler<'_> {
    fn round(&mut self, machine: &mut Machine, threads: &mut [Thread]) -> io::Result<()> {
        let mut idle = 0;
        for _ in 0..TURNS_PER_ROUND {
            let mut ready: Vec<_> = threads
                .iter_mut()
                .filter(|thread| thread.next == Next::Instruction)
                .map(|thread| (waiting_at_xbegin(thread, machine.image()), thread))
                .collect();
            let transaction_in_sight = ready.iter().any(|(xbegin, _)| xbegin.is_some());
            idle = if transaction_in_sight { 0 } else { idle + 1 };
            if self.options.interleave == 0 || ready.len() < 2 || idle > IDLE_TURNS {
                ready.retain(|(xbegin, _)| xbegin.is_some());
            }
            match self.rng.choice(ready) {
                Some((Some(xbegin), thread)) => self.transact(machine, thread, &xbegin)?,
                Some((None, thread)) => self.advance(machine, thread)?,
                None => break,
            }
        }
        Ok(())
    }

    /// Aborts the transaction before it starts, if the options say so.
    fn refuse(&mut self, thread: &mut Thread, xbegin: &Instruction) -> bool {
        if self.options.always_abort {
            self.tally.record(Outcome::Other);
        } else if self
            .options
            .max_transactions
            .is_some_and(|limit| self.tally.total() >= limit)
        {
            self.tally.refused += 1;
        } else {
            return false;
        }
        transaction::fall_back(thread, xbegin, NO_CAUSE);
        true
    }

    fn transact(
        &mut self,
        machine: &mut Machine,
        thread: &mut Thread,
        xbegin: &Instruction,
    ) -> io::Result<()> {
        if self.refuse(thread, xbegin) {
            return Ok(());
        }
        let likely_length = self
            .lengths
            .entry(xbegin.ip())
            .or_insert(self.options.max_steps);
        let injection = (self.rng.f64() < self.options.abort_rate).then(|| Injection {
            step: self.rng.u64(..=*likely_length),
            status: if self.rng.u8(..8) == 0 {
                NO_CAUSE
            } else {
                TRANSIENT_CONFLICT
            },
        });
        let (outcome, steps) = transaction::run(machine, thread, xbegin, self.options, injection)?;
        if injection.is_none_or(|injection| injection.step != steps) {
            *likely_length = steps;
        }
        self.tally.record(outcome);
        Ok(())
    }

    /// Moves a thread a random distance outside transactions.
    fn advance(&mut self, machine: &mut Machine, thread: &mut Thread) -> io::Result<()> {
        // Short moves explore the code around a transaction, and long ones reach the rest.
        let reach = (self.options.interleave >> self.rng.u32(..6)).max(1);
        for _ in 0..self.rng.u32(1..=reach) {
            let instruction = machine.fetch(thread);
            match instruction.mnemonic() {
                Mnemonic::Xbegin if machine.image().contains(instruction.ip()) => break,
                Mnemonic::Xtest | Mnemonic::Xabort => {
                    transaction::execute_outside(thread, &instruction)
                }
                Mnemonic::Syscall => thread.next = Next::Syscall,
                _ => {
                    if !machine.execute(thread, &instruction)? && thread.next == Next::Instruction {
                        thread.next = Next::RunFreely;
                    }
                }
            }
            // A spinning thread needs another one to move.
            if thread.next != Next::Instruction || instruction.mnemonic() == Mnemonic::Pause {
                break;
            }
        }
        Ok(())
    }
}
