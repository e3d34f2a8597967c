//! Safe wrappers of the system calls that control the program.
//!
//! They use `libc` directly because `nix` cannot name or forward real-time signals.

use std::ops::Range;
use std::{io, mem, ptr};

use libc::{c_int, iovec};

use super::registers::Registers;

pub type Tid = libc::pid_t;

const NT_X86_XSTATE: usize = 0x202;
/// Room for the largest XSAVE area, which is about 11 KB with AMX.
const XSAVE_CAPACITY: usize = 16 << 10;

#[derive(Clone, Copy)]
pub enum Resume {
    /// Run, after taking this signal unless it is zero.
    Run(c_int),
    /// Run to the next entry to or exit from a system call.
    ToSyscall,
    Step,
    /// Stay in a job-control stop until SIGCONT.
    Listen,
    Detach,
}

pub fn check<T: PartialEq + From<i8>>(result: T) -> io::Result<T> {
    if result == T::from(-1) {
        Err(io::Error::last_os_error())
    } else {
        Ok(result)
    }
}

/// The error for a thread that was killed while the emulator was using it.
pub fn vanished() -> io::Error {
    io::Error::from_raw_os_error(libc::ESRCH)
}

/// A thread can be killed at any moment, and `wait` will say so later.
pub fn ignore_vanished(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(()),
        other => other,
    }
}

/// Makes a request whose data is a number. The request's type differs between C libraries.
macro_rules! command {
    ($request:expr, $tid:expr, $data:expr) => {{
        let (request, tid, data) = ($request, $tid, $data as usize);
        // SAFETY: the requests made this way take no pointer.
        check(unsafe { libc::ptrace(request, tid, 0usize, data) }).map(drop)
    }};
}

pub fn seize(tid: Tid) -> io::Result<()> {
    // A vfork child is not followed: it shares the program's memory and only goes on to exec.
    let options = libc::PTRACE_O_EXITKILL
        | libc::PTRACE_O_TRACECLONE
        | libc::PTRACE_O_TRACEEXEC
        | libc::PTRACE_O_TRACEEXIT
        | libc::PTRACE_O_TRACEFORK
        | libc::PTRACE_O_TRACESYSGOOD;
    command!(libc::PTRACE_SEIZE, tid, options)
}

pub fn interrupt(tid: Tid) -> io::Result<()> {
    command!(libc::PTRACE_INTERRUPT, tid, 0)
}

pub fn resume(tid: Tid, how: Resume) -> io::Result<()> {
    let (request, signal) = match how {
        Resume::Run(signal) => (libc::PTRACE_CONT, signal),
        Resume::ToSyscall => (libc::PTRACE_SYSCALL, 0),
        Resume::Step => (libc::PTRACE_SINGLESTEP, 0),
        Resume::Listen => (libc::PTRACE_LISTEN, 0),
        Resume::Detach => (libc::PTRACE_DETACH, 0),
    };
    command!(request, tid, signal)
}

/// Waits for `tid`, or for any thread if it is -1, and returns the thread and its wait status.
pub fn wait(tid: Tid) -> io::Result<(Tid, c_int)> {
    let mut status = 0;
    // SAFETY: `status` is writable.
    let tid = check(unsafe { libc::waitpid(tid, &mut status, libc::__WALL) })?;
    Ok((tid, status))
}

pub fn registers(tid: Tid) -> io::Result<Registers> {
    // SAFETY: the structure is all integers, and is the one that this request fills.
    unsafe {
        let mut registers: Registers = mem::zeroed();
        check(libc::ptrace(
            libc::PTRACE_GETREGS,
            tid,
            0usize,
            &raw mut registers,
        ))?;
        Ok(registers)
    }
}

pub fn set_registers(tid: Tid, registers: &Registers) -> io::Result<()> {
    let registers = ptr::from_ref(registers);
    // SAFETY: the request reads one `user_regs_struct`.
    check(unsafe { libc::ptrace(libc::PTRACE_SETREGS, tid, 0usize, registers) }).map(drop)
}

pub fn xsave_area(tid: Tid) -> io::Result<Vec<u8>> {
    let mut area = vec![0; XSAVE_CAPACITY];
    let mut span = span(area.as_mut_ptr() as u64, area.len());
    // SAFETY: the kernel writes within `span`, which is `area`.
    check(unsafe { libc::ptrace(libc::PTRACE_GETREGSET, tid, NT_X86_XSTATE, &raw mut span) })?;
    area.truncate(span.iov_len);
    Ok(area)
}

pub fn set_xsave_area(tid: Tid, area: &[u8]) -> io::Result<()> {
    let mut span = span(area.as_ptr() as u64, area.len());
    // SAFETY: the kernel only reads `area`.
    check(unsafe { libc::ptrace(libc::PTRACE_SETREGSET, tid, NT_X86_XSTATE, &raw mut span) })
        .map(drop)
}

/// The `si_code` of the signal that stopped `tid`. It is positive if the kernel raised it.
pub fn signal_code(tid: Tid) -> io::Result<c_int> {
    // SAFETY: the structure is plain data, and is the one that this request fills.
    unsafe {
        let mut info: libc::siginfo_t = mem::zeroed();
        check(libc::ptrace(
            libc::PTRACE_GETSIGINFO,
            tid,
            0usize,
            &raw mut info,
        ))?;
        Ok(info.si_code)
    }
}

/// Whether `signal` has been raised in `tid` and not yet reported.
pub fn has_pending(tid: Tid, signal: c_int) -> io::Result<bool> {
    const MOST: usize = 8;
    let range = libc::ptrace_peeksiginfo_args {
        off: 0,
        flags: 0,
        nr: MOST as i32,
    };
    // SAFETY: the structures are plain data, and the request fills at most `MOST` of them.
    unsafe {
        let mut queue: [libc::siginfo_t; MOST] = mem::zeroed();
        let request = libc::PTRACE_PEEKSIGINFO;
        check(libc::ptrace(request, tid, &raw const range, &raw mut queue))?;
        Ok(queue.iter().any(|info| info.si_signo == signal))
    }
}

/// The address of the thread's `struct rseq`, if it has registered one and the kernel will tell.
pub fn rseq_area(tid: Tid) -> Option<u64> {
    const GET_RSEQ_CONFIGURATION: u16 = 0x420f;
    let mut configuration = [0u64; 3];
    let (request, size) = (GET_RSEQ_CONFIGURATION.into(), size_of_val(&configuration));
    // SAFETY: the request writes at most `size` bytes.
    check(unsafe { libc::ptrace(request, tid, size, &raw mut configuration) }).ok()?;
    Some(configuration[0]).filter(|&address| address != 0)
}

/// The child whose creation stopped `tid`.
pub fn new_child(tid: Tid) -> io::Result<Tid> {
    let mut child: libc::c_ulong = 0;
    // SAFETY: the request writes one `unsigned long`.
    check(unsafe { libc::ptrace(libc::PTRACE_GETEVENTMSG, tid, 0usize, &raw mut child) })?;
    Ok(child as Tid)
}

/// Fills `bytes` from the program's memory. Fails where the program could not read.
pub fn read_memory(tid: Tid, address: u64, bytes: &mut [u8]) -> Option<()> {
    let local = span(bytes.as_mut_ptr() as u64, bytes.len());
    let remote = span(address, bytes.len());
    // SAFETY: the only local memory written is `bytes`.
    let read = unsafe { libc::process_vm_readv(tid, &local, 1, &remote, 1, 0) };
    (read == bytes.len() as isize).then_some(())
}

/// Spreads `bytes` over `ranges` of the program's memory. Fails where the program could not write.
pub fn write_memory(tid: Tid, ranges: &[Range<u64>], bytes: &[u8]) -> Option<()> {
    let local = span(bytes.as_ptr() as u64, bytes.len());
    let remote: Vec<_> = ranges
        .iter()
        .map(|range| span(range.start, (range.end - range.start) as usize))
        .collect();
    // SAFETY: local memory is only read, within `bytes` and `remote`.
    let written =
        unsafe { libc::process_vm_writev(tid, &local, 1, remote.as_ptr(), remote.len() as _, 0) };
    (written == bytes.len() as isize).then_some(())
}

fn span(address: u64, len: usize) -> iovec {
    iovec {
        iov_base: address as *mut _,
        iov_len: len,
    }
}
