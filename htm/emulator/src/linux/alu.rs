//! Integer arithmetic with x86's flags. Sizes are in bytes, and operands already fit them.
//!
//! Each operation returns its result and a complete set of status flags.

use iced_x86::{ConditionCode, Mnemonic};

use super::registers::{ADJUST, CARRY, OVERFLOW, PARITY, SIGN, STATUS_FLAGS, ZERO, mask};

pub fn sign_extend(value: u64, size: usize) -> i64 {
    let unused = 64 - 8 * size;
    (value << unused) as i64 >> unused
}

pub fn add(a: u64, b: u64, carry: u64, size: usize) -> (u64, u64) {
    let result = a.wrapping_add(b).wrapping_add(carry) & mask(size);
    let carries = (a & b) | ((a | b) & !result);
    (result, describe(result, size) | carry_flags(carries, size))
}

pub fn subtract(a: u64, b: u64, borrow: u64, size: usize) -> (u64, u64) {
    let result = a.wrapping_sub(b).wrapping_sub(borrow) & mask(size);
    let borrows = (!a & b) | ((!a | b) & result);
    (result, describe(result, size) | carry_flags(borrows, size))
}

pub fn multiply_signed(a: u64, b: u64, size: usize) -> (u64, u64) {
    let product = i128::from(sign_extend(a, size)) * i128::from(sign_extend(b, size));
    let result = product as u64 & mask(size);
    let truncated = i128::from(sign_extend(result, size)) != product;
    (result, flag(CARRY | OVERFLOW, truncated))
}

/// The operations of the form `a = a op b`, with `b` ignored by those that have one operand.
pub fn apply(operation: Mnemonic, a: u64, b: u64, flags: u64, size: usize) -> Option<(u64, u64)> {
    use Mnemonic::*;
    let logic = |result| (result, describe(result, size));
    let keep_carry = |(result, new): (u64, u64)| (result, (new & !CARRY) | (flags & CARRY));
    Some(match operation {
        Add => add(a, b, 0, size),
        Adc => add(a, b, flags & CARRY, size),
        Sub | Cmp => subtract(a, b, 0, size),
        Sbb => subtract(a, b, flags & CARRY, size),
        Inc => keep_carry(add(a, 1, 0, size)),
        Dec => keep_carry(subtract(a, 1, 0, size)),
        Neg => subtract(0, a, 0, size),
        Not => (!a & mask(size), flags & STATUS_FLAGS),
        And | Test => logic(a & b),
        Or => logic(a | b),
        Xor => logic(a ^ b),
        _ => return shift(operation, a, b, flags & STATUS_FLAGS, size),
    })
}

fn shift(operation: Mnemonic, a: u64, count: u64, flags: u64, size: usize) -> Option<(u64, u64)> {
    let bits = 8 * size as u64;
    let count = count & if size == 8 { 63 } else { 31 };
    if count == 0 {
        return Some((a, flags));
    } else if count >= bits {
        return None;
    }
    let top = |value| sign_extend(value, size) < 0;
    let (left, right) = (a << count & mask(size), a >> count);
    let (out_left, out_right) = (top(a << (count - 1)), a >> (count - 1) & 1 != 0);
    let (result, carry, overflow) = match operation {
        Mnemonic::Shl => (left, out_left, top(left) != out_left),
        Mnemonic::Shr => (right, out_right, top(a)),
        Mnemonic::Sar => (
            (sign_extend(a, size) >> count) as u64 & mask(size),
            out_right,
            false,
        ),
        Mnemonic::Rol => (left | a >> (bits - count), out_left, top(left) != out_left),
        _ => return None,
    };
    let others = match operation {
        Mnemonic::Rol => flags & !(CARRY | OVERFLOW),
        _ => describe(result, size),
    };
    Some((
        result,
        others | flag(CARRY, carry) | flag(OVERFLOW, overflow),
    ))
}

pub fn holds(condition: ConditionCode, flags: u64) -> bool {
    let set = |flag| flags & flag != 0;
    let less = set(SIGN) != set(OVERFLOW);
    match condition {
        ConditionCode::None => true,
        ConditionCode::o => set(OVERFLOW),
        ConditionCode::no => !set(OVERFLOW),
        ConditionCode::b => set(CARRY),
        ConditionCode::ae => !set(CARRY),
        ConditionCode::e => set(ZERO),
        ConditionCode::ne => !set(ZERO),
        ConditionCode::be => set(CARRY | ZERO),
        ConditionCode::a => !set(CARRY | ZERO),
        ConditionCode::s => set(SIGN),
        ConditionCode::ns => !set(SIGN),
        ConditionCode::p => set(PARITY),
        ConditionCode::np => !set(PARITY),
        ConditionCode::l => less,
        ConditionCode::ge => !less,
        ConditionCode::le => less || set(ZERO),
        ConditionCode::g => !less && !set(ZERO),
    }
}

pub fn flag(flags: u64, set: bool) -> u64 {
    if set { flags } else { 0 }
}

/// The flags that depend only on the result.
fn describe(result: u64, size: usize) -> u64 {
    flag(ZERO, result == 0)
        | flag(SIGN, sign_extend(result, size) < 0)
        | flag(PARITY, (result as u8).count_ones() & 1 == 0)
}

/// The flags that depend on the carry or borrow out of each bit.
fn carry_flags(carries: u64, size: usize) -> u64 {
    flag(CARRY, sign_extend(carries, size) < 0)
        | flag(OVERFLOW, sign_extend(carries ^ (carries << 1), size) < 0)
        | flag(ADJUST, carries & 0b1000 != 0)
}
