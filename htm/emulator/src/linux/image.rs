//! The executable's instructions that are emulated, and the breakpoints planted on them.
//!
//! Planting a breakpoint maps its page. So XEND, XABORT and XTEST get none: in a transaction the
//! emulator sees them anyway, and outside one they either work or raise SIGILL.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic};
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSection, SectionKind};
use rustc_hash::FxHashMap;

use super::ptrace::Tid;

const INT3: u8 = 0xcc;

#[derive(Default)]
pub struct Image {
    text: Vec<Range<u64>>,
    emulated: FxHashMap<u64, Instruction>,
    /// The byte under each breakpoint.
    breakpoints: FxHashMap<u64, u8>,
}

impl Image {
    /// Plants breakpoints in a process that has just called exec.
    pub fn plant(pid: Tid, real_clock: bool) -> io::Result<Self> {
        let file = fs::read(format!("/proc/{pid}/exe"))?;
        let unreadable =
            |error| io::Error::other(format!("the program is not a 64-bit ELF file: {error}"));
        let elf = ElfFile64::<Endianness>::parse(&*file).map_err(unreadable)?;
        let load_offset = entry_point(pid)?.wrapping_sub(elf.entry());

        let mut image = Self::default();
        for section in elf.sections() {
            if section.kind() == SectionKind::Text {
                let start = section.address().wrapping_add(load_offset);
                image.sweep(start, section.data().map_err(unreadable)?, real_clock);
            }
        }
        image.replant(pid)?;
        Ok(image)
    }

    /// Puts back the breakpoints of a program that has dropped its code pages.
    pub fn replant(&self, tid: Tid) -> io::Result<()> {
        self.patch(tid, |_| INT3)
    }

    /// Takes the breakpoints out of a forked copy of the program.
    pub fn restore(&self, child: Tid) -> io::Result<()> {
        self.patch(child, |original| original)
    }

    /// The instruction at `address`, if it is one that the processor must not run.
    pub fn emulated(&self, address: u64) -> Option<&Instruction> {
        self.emulated.get(&address)
    }

    pub fn has_breakpoint(&self, address: u64) -> bool {
        self.breakpoints.contains_key(&address)
    }

    pub fn contains(&self, address: u64) -> bool {
        self.text.iter().any(|range| range.contains(&address))
    }

    fn sweep(&mut self, start: u64, code: &[u8], real_clock: bool) {
        use Mnemonic::{Cpuid, Rdtsc, Xabort, Xbegin, Xend, Xtest};
        self.text.push(start..start + code.len() as u64);
        for instruction in Decoder::with_ip(64, code, start, DecoderOptions::NONE) {
            match instruction.mnemonic() {
                Rdtsc if real_clock => continue,
                Xbegin | Cpuid | Rdtsc => {
                    let first_byte = code[(instruction.ip() - start) as usize];
                    self.breakpoints.insert(instruction.ip(), first_byte);
                }
                Xend | Xabort | Xtest => {}
                _ => continue,
            }
            self.emulated.insert(instruction.ip(), instruction);
        }
    }

    fn patch(&self, pid: Tid, byte: impl Fn(u8) -> u8) -> io::Result<()> {
        // Unlike `process_vm_writev`, this file can write to read-only pages.
        let memory = File::options()
            .write(true)
            .open(format!("/proc/{pid}/mem"))?;
        self.breakpoints
            .iter()
            .try_for_each(|(&address, &original)| memory.write_all_at(&[byte(original)], address))
    }
}

/// Where the kernel put the executable's entry point.
fn entry_point(pid: Tid) -> io::Result<u64> {
    fs::read(format!("/proc/{pid}/auxv"))?
        .chunks_exact(16)
        .find_map(|pair| {
            pair.strip_prefix(&libc::AT_ENTRY.to_le_bytes())?
                .try_into()
                .ok()
        })
        .map(u64::from_le_bytes)
        .ok_or_else(|| io::Error::other("the program has no entry point"))
}
