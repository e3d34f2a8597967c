//! A stopped thread, with its registers cached until it next runs.

use std::io;

use libc::c_int;

use super::ptrace::{self, Resume, Tid};
use super::registers::{Registers, Vectors};

/// What a stopped thread must do next.
#[derive(Clone, Copy, PartialEq)]
pub enum Next {
    /// Its next instruction, which the emulator may execute for it.
    Instruction,
    /// An instruction that the emulator cannot step, so it must run freely.
    RunFreely,
    /// Enter or restart a system call.
    Syscall,
    Signal(c_int),
    /// Stay stopped by job control.
    Suspend,
}

pub struct Thread {
    pub tid: Tid,
    pub next: Next,
    registers: Registers,
    registers_changed: bool,
    vectors: Option<Vectors>,
    vectors_changed: bool,
}

impl Thread {
    pub fn stopped(tid: Tid) -> io::Result<Self> {
        let registers = ptrace::registers(tid)?;
        // The kernel's private ERESTART codes mark a system call that it will start again.
        let restarts =
            registers.orig_rax as i64 >= 0 && (-516..=-512).contains(&(registers.rax as i64));
        Ok(Self {
            tid,
            next: if restarts {
                Next::Syscall
            } else {
                Next::Instruction
            },
            registers,
            registers_changed: false,
            vectors: None,
            vectors_changed: false,
        })
    }

    pub fn registers(&self) -> &Registers {
        &self.registers
    }

    pub fn registers_mut(&mut self) -> &mut Registers {
        self.registers_changed = true;
        &mut self.registers
    }

    /// The general and the vector registers, the latter fetched on first use.
    pub fn all_registers(&mut self) -> io::Result<(&Registers, &mut Vectors)> {
        let vectors = match &mut self.vectors {
            Some(vectors) => vectors,
            absent => absent.insert(Vectors(ptrace::xsave_area(self.tid)?)),
        };
        Ok((&self.registers, vectors))
    }

    pub fn set_xmm(&mut self, number: usize, value: u128) -> io::Result<()> {
        self.all_registers()?.1.set_xmm(number, value);
        self.vectors_changed = true;
        Ok(())
    }

    pub fn set_vectors(&mut self, vectors: Vectors) {
        self.vectors = Some(vectors);
        self.vectors_changed = true;
    }

    /// Writes changed registers back, and lets the thread go.
    pub fn resume(&mut self, how: Resume) -> io::Result<()> {
        if self.registers_changed {
            // Otherwise the kernel could take the new RAX for the result of an old system call.
            self.registers.orig_rax = u64::MAX;
            ptrace::set_registers(self.tid, &self.registers)?;
        }
        if let (true, Some(vectors)) = (self.vectors_changed, &self.vectors) {
            ptrace::set_xsave_area(self.tid, &vectors.0)?;
        }
        ptrace::resume(self.tid, how)
    }
}
