//! Executes one instruction of a stopped thread, by interpreting it or on the processor.

use std::io;

use iced_x86::{Instruction, InstructionInfoFactory, RflagsBits};

use super::alu::flag;
use super::decode::{self, DecodeCache};
use super::image::Image;
use super::interpret::{self, Effect};
use super::memory::Memory;
use super::ptrace;
use super::registers::{
    self, ADJUST, CARRY, OVERFLOW, PARITY, Registers, SIGN, STATUS_FLAGS, ZERO,
};
use super::thread::{Next, Thread};
use super::tracer::Tracer;

const RSEQ_AREA_SIZE: usize = 32;

/// The program while none of its threads runs.
pub struct Machine<'a> {
    pub memory: Memory,
    tracer: &'a mut Tracer,
    code: &'a mut DecodeCache,
    info: InstructionInfoFactory,
    cross_check: bool,
}

impl<'a> Machine<'a> {
    pub fn new(
        memory: Memory,
        tracer: &'a mut Tracer,
        code: &'a mut DecodeCache,
        cross_check: bool,
    ) -> Self {
        code.forget_libraries();
        Self {
            memory,
            tracer,
            code,
            info: InstructionInfoFactory::new(),
            cross_check,
        }
    }

    pub fn image(&self) -> &Image {
        &self.tracer.image
    }

    /// Sends a thread that was stopped in a restartable sequence to that sequence's handler. The
    /// kernel would do so only when the thread next ran, which interpreting it comes before.
    pub fn restart_sequence(&mut self, thread: &mut Thread) -> Option<()> {
        let mut word = |address: u64| self.memory.peek(address, 8).map(|word| word as u64);
        let sequence = word(ptrace::rseq_area(thread.tid)? + 8).filter(|&at| at != 0)?;
        let [start, length, handler] = [8, 16, 24].map(|field| word(sequence.wrapping_add(field)));
        if thread.registers().rip.wrapping_sub(start?) < length? {
            thread.registers_mut().rip = handler?;
        }
        Some(())
    }

    pub fn fetch(&mut self, thread: &Thread) -> Instruction {
        self.code
            .fetch(thread.registers().rip, &self.tracer.image, &mut self.memory)
    }

    /// Returns whether the instruction ran. If a signal stopped it, `thread.next` says so.
    pub fn execute(&mut self, thread: &mut Thread, instruction: &Instruction) -> io::Result<bool> {
        let (registers, vectors) = if interpret::uses_xmm(instruction) {
            let (registers, vectors) = thread.all_registers()?;
            (registers, Some(&*vectors))
        } else {
            (thread.registers(), None)
        };
        let Some(effect) = interpret::interpret(instruction, registers, vectors, &mut self.memory)
        else {
            return self.execute_natively(thread, instruction);
        };
        if self.cross_check {
            let ran = self.execute_natively(thread, instruction)?;
            if ran {
                self.compare(thread, instruction, &effect)?;
            }
            return Ok(ran);
        }
        if effect
            .store
            .is_some_and(|store| self.memory.store(store).is_none())
        {
            return Ok(false);
        }
        *thread.registers_mut() = effect.registers;
        if let Some((number, value)) = effect.xmm {
            thread.set_xmm(number, value)?;
        }
        Ok(true)
    }

    /// Like [`execute`](Self::execute), but always on the processor, where signals arrive.
    pub fn execute_natively(
        &mut self,
        thread: &mut Thread,
        instruction: &Instruction,
    ) -> io::Result<bool> {
        if decode::is_barrier(instruction) {
            return Ok(false);
        }
        let Some(accesses) = decode::accesses(instruction, thread.registers(), &mut self.info)
        else {
            return Ok(false);
        };
        for access in &accesses {
            let allowed = if access.writes {
                self.memory.prepare_write(access.address, access.size)
            } else {
                self.memory.touch(access.address, access.size)
            };
            if allowed.is_none() {
                return Ok(false);
            }
        }
        self.memory.flush();
        for access in accesses.iter().filter(|access| access.writes) {
            self.memory.evict(access.address, access.size);
        }
        // The kernel writes there whenever the thread resumes.
        if let Some(area) = ptrace::rseq_area(thread.tid) {
            self.memory.evict(area, RSEQ_AREA_SIZE);
        }
        self.tracer.step(thread)?;
        Ok(thread.next == Next::Instruction)
    }

    /// Fails unless the processor has just done what the interpreter predicted.
    fn compare(
        &mut self,
        thread: &mut Thread,
        instruction: &Instruction,
        predicted: &Effect,
    ) -> io::Result<()> {
        let flags = defined_flags(instruction);
        let mut xmm = predicted.xmm;
        if let Some((number, value)) = &mut xmm {
            *value = thread.all_registers()?.1.xmm(*number);
        }
        let stored = predicted
            .store
            .and_then(|store| self.memory.peek(store.address, store.size));
        let state =
            |of: &Registers, xmm, stored| (registers::general(of), of.eflags & flags, xmm, stored);
        let actual = state(thread.registers(), xmm, stored);
        let predicted = state(
            &predicted.registers,
            predicted.xmm,
            predicted.store.map(|store| store.value),
        );
        if actual == predicted {
            return Ok(());
        }
        Err(io::Error::other(format!(
            "cross-check failed on {:?} at {:#x}\ninterpreter: {predicted:x?}\nprocessor:   {actual:x?}",
            instruction.code(),
            instruction.ip(),
        )))
    }
}

fn defined_flags(instruction: &Instruction) -> u64 {
    [
        (RflagsBits::CF, CARRY),
        (RflagsBits::PF, PARITY),
        (RflagsBits::AF, ADJUST),
        (RflagsBits::ZF, ZERO),
        (RflagsBits::SF, SIGN),
        (RflagsBits::OF, OVERFLOW),
    ]
    .into_iter()
    .fold(STATUS_FLAGS, |defined, (theirs, ours)| {
        defined & !flag(ours, instruction.rflags_undefined() & theirs != 0)
    })
}
