//! Keeps track of the program's threads: stops them, steps them and lets them go.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;
use std::rc::Rc;
use std::{io, mem};

use libc::{SIGILL, SIGTRAP, c_int};

use super::image::Image;
use super::memory::Memory;
use super::pages::Pages;
use super::ptrace::{self, Resume, Tid, ignore_vanished};
use super::thread::{Next, Thread};

const ANY_THREAD: Tid = -1;
const SYSCALL_STOP: c_int = SIGTRAP | 0x80;
const PTRACE_EVENT_STOP: c_int = 128;

/// What a thread that is not held is doing.
#[derive(Clone, Copy, PartialEq)]
enum Motion {
    /// Running the program's code.
    Free,
    /// About to stop by itself.
    Stopping,
    /// In a system call that copies or replaces the program's memory, and stops on its return.
    Spawning,
    /// In any other system call, or suspended. It stops before it runs the program's code again,
    /// so transactions need neither wake it nor wait for it.
    Asleep,
}

pub struct Tracer {
    pid: Tid,
    moving: BTreeMap<Tid, Motion>,
    /// Stopped threads, until [`release`](Self::release).
    pub held: Vec<Thread>,
    pub image: Image,
    /// Absent until the first exec.
    pagemap: Option<Rc<File>>,
    real_clock: bool,
    /// How many times the program has called exec.
    pub execs: u32,
    pub exit: Option<ExitStatus>,
}

impl Tracer {
    pub fn new(pid: Tid, real_clock: bool) -> Self {
        Self {
            pid,
            moving: BTreeMap::from([(pid, Motion::Free)]),
            held: Vec::new(),
            image: Image::default(),
            pagemap: None,
            real_clock,
            execs: 0,
            exit: None,
        }
    }

    /// A fresh view of the program's memory, through the live thread `tid`.
    pub fn memory(&self, tid: Tid) -> Option<Memory> {
        Some(Memory::new(tid, Pages::new(tid, self.pagemap.clone()?)))
    }

    /// Waits for one event from any thread.
    pub fn wait(&mut self) -> io::Result<()> {
        let (tid, status) = ptrace::wait(ANY_THREAD)?;
        ignore_vanished(self.record(tid, status))
    }

    /// Returns once no thread can run the program's code.
    pub fn halt(&mut self) -> io::Result<()> {
        for (&tid, &motion) in &self.moving {
            if motion == Motion::Free {
                ignore_vanished(ptrace::interrupt(tid))?;
            }
        }
        while self.exit.is_none() && self.moving.values().any(|&motion| motion != Motion::Asleep) {
            self.wait()?;
        }
        Ok(())
    }

    /// Lets every held thread go.
    pub fn release(&mut self) -> io::Result<()> {
        for mut thread in mem::take(&mut self.held) {
            let (how, motion) = match thread.next {
                Next::Instruction | Next::RunFreely => (Resume::Run(0), Motion::Free),
                Next::Signal(signal) => (Resume::Run(signal), Motion::Free),
                Next::Syscall => (Resume::ToSyscall, Motion::Stopping),
                Next::Suspend => (Resume::Listen, Motion::Asleep),
            };
            self.moving.insert(thread.tid, motion);
            ignore_vanished(thread.resume(how))?;
        }
        Ok(())
    }

    /// Runs one instruction on the processor. If a signal comes instead, `thread.next` says so.
    pub fn step(&mut self, thread: &mut Thread) -> io::Result<()> {
        thread.resume(Resume::Step)?;
        // Waiting for this thread alone could hang: a dying leader is reported after the others.
        while self.exit.is_none() {
            let (tid, status) = ptrace::wait(ANY_THREAD)?;
            let next = match stop(status).filter(|_| tid == thread.tid) {
                Some((0, SIGTRAP)) => Next::Instruction,
                Some((0, signal)) => Next::Signal(signal),
                // An interrupt left over from `halt`.
                Some((PTRACE_EVENT_STOP, SIGTRAP)) => {
                    ptrace::resume(tid, Resume::Step)?;
                    continue;
                }
                Some((PTRACE_EVENT_STOP, _)) => Next::Suspend,
                _ => {
                    ignore_vanished(self.record(tid, status))?;
                    if tid == thread.tid {
                        break;
                    }
                    continue;
                }
            };
            *thread = Thread::stopped(tid)?;
            thread.next = next;
            return Ok(());
        }
        Err(ptrace::vanished())
    }

    fn record(&mut self, tid: Tid, status: c_int) -> io::Result<()> {
        let was = self.moving.remove(&tid);
        self.held.retain(|thread| thread.tid != tid);
        let Some((event, signal)) = stop(status) else {
            if tid == self.pid {
                self.exit = Some(ExitStatus::from_raw(status));
            }
            return Ok(());
        };
        match event {
            // Forget the thread now: if it is the leader, its exit is not reported until the end.
            libc::PTRACE_EVENT_EXIT => ptrace::resume(tid, Resume::Run(0)),
            libc::PTRACE_EVENT_EXEC => {
                self.moving.clear();
                self.held.clear();
                self.image = Image::plant(self.pid, self.real_clock)?;
                let pagemap =
                    File::open(format!("/proc/{}/pagemap", self.pid)).map_err(|error| {
                        io::Error::other(format!("cannot see which pages are mapped: {error}"))
                    })?;
                self.pagemap = Some(Rc::new(pagemap));
                self.execs += 1;
                self.pass(tid, Resume::ToSyscall, Motion::Spawning)
            }
            libc::PTRACE_EVENT_CLONE => self.pass(tid, Resume::ToSyscall, Motion::Spawning),
            libc::PTRACE_EVENT_FORK => {
                // Free the child first, or it would be killed if the program exited at once. The
                // wait fails if its stop came earlier and it is already free.
                if let Ok((child, status)) = ptrace::wait(ptrace::new_child(tid)?) {
                    ignore_vanished(self.record(child, status))?;
                }
                self.pass(tid, Resume::ToSyscall, Motion::Spawning)
            }
            _ if was.is_none() && !self.is_thread(tid) => {
                self.image.restore(tid)?;
                ptrace::resume(tid, Resume::Detach)
            }
            _ if signal == SYSCALL_STOP && was == Some(Motion::Stopping) => self.enter_syscall(tid),
            _ => self.hold(tid, event, signal),
        }
    }

    fn enter_syscall(&mut self, tid: Tid) -> io::Result<()> {
        use libc::{SYS_clone, SYS_clone3, SYS_execve, SYS_execveat, SYS_fork, SYS_vfork};
        let spawning = [
            SYS_clone,
            SYS_clone3,
            SYS_fork,
            SYS_vfork,
            SYS_execve,
            SYS_execveat,
        ];
        let number = ptrace::registers(tid)?.orig_rax as i64;
        let motion = if spawning.contains(&number) {
            Motion::Spawning
        } else {
            Motion::Asleep
        };
        self.pass(tid, Resume::ToSyscall, motion)
    }

    fn hold(&mut self, tid: Tid, event: c_int, signal: c_int) -> io::Result<()> {
        let mut thread = Thread::stopped(tid)?;
        // Every replaced instruction is longer than INT3, so nothing else stops one byte in.
        let rip = thread.registers().rip;
        match (
            event,
            signal,
            self.image.has_breakpoint(rip.wrapping_sub(1)),
        ) {
            // The interrupt overtook the breakpoint's signal, which is still to come.
            (PTRACE_EVENT_STOP, SIGTRAP, true) => {
                return self.pass(tid, Resume::Run(0), Motion::Stopping);
            }
            // A SIGILL may be on its way too, and would arrive after the instruction was emulated.
            (PTRACE_EVENT_STOP, SIGTRAP, false)
                if self.image.emulated(rip).is_some() && ptrace::has_pending(tid, SIGILL)? =>
            {
                return self.pass(tid, Resume::Run(0), Motion::Stopping);
            }
            (PTRACE_EVENT_STOP, SIGTRAP, false) | (_, SYSCALL_STOP, _) => {}
            (PTRACE_EVENT_STOP, ..) => thread.next = Next::Suspend,
            (_, SIGTRAP, true) => thread.registers_mut().rip = rip - 1,
            (_, SIGILL, _) if self.image.emulated(rip).is_some() => {
                if self.image.has_breakpoint(rip) {
                    self.image.replant(tid)?;
                }
            }
            // The trap of a step that job control interrupted.
            (_, SIGTRAP, false) if ptrace::signal_code(tid)? == libc::TRAP_TRACE => {}
            _ => thread.next = Next::Signal(signal),
        }
        self.held.push(thread);
        Ok(())
    }

    fn pass(&mut self, tid: Tid, how: Resume, motion: Motion) -> io::Result<()> {
        self.moving.insert(tid, motion);
        ptrace::resume(tid, how)
    }

    fn is_thread(&self, tid: Tid) -> bool {
        Path::new(&format!("/proc/{}/task/{tid}", self.pid)).exists()
    }
}

/// The ptrace event (zero for none) and the signal of a stop, or `None` if the thread has ended.
fn stop(status: c_int) -> Option<(c_int, c_int)> {
    libc::WIFSTOPPED(status).then(|| (status >> 16, libc::WSTOPSIG(status)))
}
