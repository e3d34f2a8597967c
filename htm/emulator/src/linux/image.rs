//! The executable's RTM and CPUID instructions, and the breakpoints planted on them.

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
    /// Each replaced instruction and its first byte, by address.
    breakpoints: FxHashMap<u64, (Instruction, u8)>,
}

impl Image {
    /// Plants breakpoints in a process that has just called exec.
    pub fn plant(pid: Tid) -> io::Result<Self> {
        let file = fs::read(format!("/proc/{pid}/exe"))?;
        let unreadable =
            |error| io::Error::other(format!("the program is not a 64-bit ELF file: {error}"));
        let elf = ElfFile64::<Endianness>::parse(&*file).map_err(unreadable)?;
        let load_offset = entry_point(pid)?.wrapping_sub(elf.entry());

        let mut image = Self::default();
        for section in elf.sections() {
            if section.kind() == SectionKind::Text {
                let start = section.address().wrapping_add(load_offset);
                image.sweep(start, section.data().map_err(unreadable)?);
            }
        }
        image.patch(pid, |_| INT3)?;
        Ok(image)
    }

    /// Takes the breakpoints out of a forked copy of the program.
    pub fn restore(&self, child: Tid) -> io::Result<()> {
        self.patch(child, |original| original)
    }

    /// The instruction under the breakpoint at `address`.
    pub fn replaced(&self, address: u64) -> Option<&Instruction> {
        self.breakpoints
            .get(&address)
            .map(|(instruction, _)| instruction)
    }

    pub fn contains(&self, address: u64) -> bool {
        self.text.iter().any(|range| range.contains(&address))
    }

    fn sweep(&mut self, start: u64, code: &[u8]) {
        use Mnemonic::{Cpuid, Xabort, Xbegin, Xend, Xtest};
        self.text.push(start..start + code.len() as u64);
        for instruction in Decoder::with_ip(64, code, start, DecoderOptions::NONE) {
            if matches!(
                instruction.mnemonic(),
                Xbegin | Xend | Xabort | Xtest | Cpuid
            ) {
                let first_byte = code[(instruction.ip() - start) as usize];
                self.breakpoints
                    .insert(instruction.ip(), (instruction, first_byte));
            }
        }
    }

    fn patch(&self, pid: Tid, byte: impl Fn(u8) -> u8) -> io::Result<()> {
        // Unlike `process_vm_writev`, this file can write to read-only pages.
        let memory = File::options()
            .write(true)
            .open(format!("/proc/{pid}/mem"))?;
        self.breakpoints
            .iter()
            .try_for_each(|(&address, &(_, original))| {
                memory.write_all_at(&[byte(original)], address)
            })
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
