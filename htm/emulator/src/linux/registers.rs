//! Registers by the decoder's names.

use std::ops::Range;

use iced_x86::Register;

pub type Registers = libc::user_regs_struct;

pub const CARRY: u64 = 1 << 0;
pub const PARITY: u64 = 1 << 2;
pub const ADJUST: u64 = 1 << 4;
pub const ZERO: u64 = 1 << 6;
pub const SIGN: u64 = 1 << 7;
pub const DIRECTION: u64 = 1 << 10;
pub const OVERFLOW: u64 = 1 << 11;
pub const STATUS_FLAGS: u64 = CARRY | PARITY | ADJUST | ZERO | SIGN | OVERFLOW;

/// Defines access to the general registers, which the kernel keeps in named fields.
macro_rules! general_registers {
    ($($name:ident $field:ident),*) => {
        fn full(registers: &Registers, register: Register) -> Option<u64> {
            match register.full_register() {
                $(Register::$name => Some(registers.$field),)*
                _ => None,
            }
        }

        fn full_mut(registers: &mut Registers, register: Register) -> Option<&mut u64> {
            match register.full_register() {
                $(Register::$name => Some(&mut registers.$field),)*
                _ => None,
            }
        }

        /// The general registers and the instruction pointer.
        pub fn general(registers: &Registers) -> [u64; 17] {
            [$(registers.$field,)* registers.rip]
        }
    };
}

general_registers!(
    RAX rax, RCX rcx, RDX rdx, RBX rbx, RSP rsp, RBP rbp, RSI rsi, RDI rdi,
    R8 r8, R9 r9, R10 r10, R11 r11, R12 r12, R13 r13, R14 r14, R15 r15
);

/// All ones in the low `size` bytes, for sizes from 1 to 8.
pub fn mask(size: usize) -> u64 {
    u64::MAX >> (64 - 8 * size)
}

fn shift(register: Register) -> u32 {
    match register {
        Register::AH | Register::CH | Register::DH | Register::BH => 8,
        _ => 0,
    }
}

/// Reads a general register of any width.
pub fn get(registers: &Registers, register: Register) -> Option<u64> {
    Some((full(registers, register)? >> shift(register)) & mask(register.size()))
}

/// Writes a general register as the processor does: a 32-bit write clears the upper half.
pub fn set(registers: &mut Registers, register: Register, value: u64) -> Option<()> {
    let full = full_mut(registers, register)?;
    let (size, shift) = (register.size(), shift(register));
    let kept = if size < 4 { !(mask(size) << shift) } else { 0 };
    *full = (*full & kept) | ((value & mask(size)) << shift);
    Some(())
}

/// What a register adds to an address: its value, or for a segment, its base.
pub fn address_part(registers: &Registers, register: Register) -> Option<u64> {
    match register {
        Register::FS => Some(registers.fs_base),
        Register::GS => Some(registers.gs_base),
        Register::CS | Register::DS | Register::ES | Register::SS => Some(0),
        _ => get(registers, register),
    }
}

/// The floating-point, vector and mask registers, in XSAVE's standard layout.
#[derive(Clone)]
pub struct Vectors(pub Vec<u8>);

impl Vectors {
    pub fn xmm(&self, number: usize) -> u128 {
        let bytes = self.0[Self::place(number)].try_into();
        u128::from_le_bytes(bytes.expect("a register has 16 bytes"))
    }

    pub fn set_xmm(&mut self, number: usize, value: u128) {
        const COMPONENTS_IN_USE: usize = 512;
        const SSE: u8 = 1 << 1;
        self.0[Self::place(number)].copy_from_slice(&value.to_le_bytes());
        // Without this bit the kernel would load zeros.
        self.0[COMPONENTS_IN_USE] |= SSE;
    }

    fn place(number: usize) -> Range<usize> {
        const XMM0: usize = 160;
        XMM0 + 16 * number..XMM0 + 16 * (number + 1)
    }
}
