//! Decoding instructions, and working out which memory they use.

use iced_x86::{
    Decoder, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, Mnemonic, OpAccess,
    OpKind,
};
use rustc_hash::FxHashMap;

use super::alu::sign_extend;
use super::image::Image;
use super::memory::{Memory, PAGE};
use super::registers::{self, Registers};

const LONGEST_INSTRUCTION: usize = 15;

/// Instructions by address.
#[derive(Default)]
pub struct DecodeCache {
    executable: FxHashMap<u64, Instruction>,
    libraries: FxHashMap<u64, Instruction>,
}

impl DecodeCache {
    /// The instruction at `address`, which is invalid if fetching it faults.
    pub fn fetch(&mut self, address: u64, image: &Image, memory: &mut Memory) -> Instruction {
        let instruction = self.decode(address, image, memory);
        // An instruction that could not be decoded may run on into the next page.
        let size = if instruction.is_invalid() {
            LONGEST_INSTRUCTION
        } else {
            instruction.len()
        };
        memory
            .fetch(address, size)
            .map_or_else(Instruction::default, |()| instruction)
    }

    fn decode(&mut self, address: u64, image: &Image, memory: &mut Memory) -> Instruction {
        if let Some(known) = self
            .executable
            .get(&address)
            .or_else(|| self.libraries.get(&address))
        {
            return *known;
        }
        let instruction = image.emulated(address).copied().unwrap_or_else(|| {
            let rest_of_page = (PAGE - address % PAGE) as usize;
            [LONGEST_INSTRUCTION, rest_of_page.min(LONGEST_INSTRUCTION)]
                .into_iter()
                .find_map(|size| {
                    let bytes = &memory.peek(address, size)?.to_le_bytes()[..size];
                    Some(Decoder::with_ip(64, bytes, address, DecoderOptions::NONE).decode())
                })
                .unwrap_or_default()
        });
        let cache = if image.contains(address) {
            &mut self.executable
        } else {
            &mut self.libraries
        };
        if !instruction.is_invalid() {
            cache.insert(address, instruction);
        }
        instruction
    }

    /// Libraries can be unloaded whenever the program runs.
    pub fn forget_libraries(&mut self) {
        self.libraries.clear();
    }
}

/// Whether the instruction aborts every transaction and must not be single-stepped.
pub fn is_barrier(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    matches!(
        instruction.flow_control(),
        FlowControl::Interrupt | FlowControl::Exception | FlowControl::XbeginXabortXend
    ) || matches!(
        instruction.mnemonic(),
        Syscall | Sysenter | Cpuid | Xabort | Xend | Xtest
            // These would leak or lose the trap flag.
            | Pushf | Pushfq | Popf | Popfq
            // The decoder does not list what this writes.
            | Clzero
    )
}

pub struct Access {
    pub address: u64,
    pub size: usize,
    pub writes: bool,
}

/// The memory that one step of the instruction uses, or `None` if what it writes is unknown, as
/// with scatters and XSAVE.
pub fn accesses(
    instruction: &Instruction,
    registers: &Registers,
    factory: &mut InstructionInfoFactory,
) -> Option<Vec<Access>> {
    let mut accesses = Vec::new();
    for used in factory.info(instruction).used_memory() {
        let writes = !matches!(used.access(), OpAccess::Read | OpAccess::CondRead);
        // The decoder gives a REP operand no size. One step moves one element.
        let size = if instruction.is_string_instruction() {
            instruction.memory_size().size()
        } else {
            used.memory_size().size()
        };
        match used.try_virtual_address(0, |part, _, _| registers::address_part(registers, part)) {
            Some(address) if size > 0 => accesses.push(Access {
                address: address.wrapping_add_signed(bit_string_offset(instruction, registers)),
                size,
                writes,
            }),
            _ if writes => return None,
            // A gather, say, whose reads only go uncounted.
            _ => {}
        }
    }
    Some(accesses)
}

/// `BTS [m], r` and its kin reach beyond their operand when the bit number is large.
fn bit_string_offset(instruction: &Instruction, registers: &Registers) -> i64 {
    use Mnemonic::{Bt, Btc, Btr, Bts};
    if !matches!(instruction.mnemonic(), Bt | Btc | Btr | Bts)
        || instruction.op1_kind() != OpKind::Register
    {
        return 0;
    }
    let register = instruction.op1_register();
    let bit = registers::get(registers, register).unwrap_or(0);
    (sign_extend(bit, register.size()) >> 3) & -(register.size() as i64)
}
