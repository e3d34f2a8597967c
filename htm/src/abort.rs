//! The status word of an aborted transaction.

use core::fmt;

const EXPLICIT: u32 = 1 << 0;
const RETRY: u32 = 1 << 1;
const CONFLICT: u32 = 1 << 2;
const CAPACITY: u32 = 1 << 3;
const DEBUG: u32 = 1 << 4;
const NESTED: u32 = 1 << 5;
const CODE_SHIFT: u32 = 24;

/// Why a transaction aborted.
///
/// Several causes can hold at once, or none: system calls, faults and interrupts give status zero.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Abort(u32);

impl Abort {
    /// Wraps a status word, as the processor leaves it in EAX.
    #[inline]
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// The status word.
    #[inline]
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// The code given to [`Rtm::abort`](crate::Rtm::abort), if that was the cause.
    #[inline]
    pub const fn explicit_code(self) -> Option<u8> {
        if self.has(EXPLICIT) {
            Some((self.0 >> CODE_SHIFT) as u8)
        } else {
            None
        }
    }

    /// Whether the processor thinks that another try may commit.
    #[inline]
    pub const fn may_retry(self) -> bool {
        self.has(RETRY)
    }

    /// Whether another processor touched memory that the transaction was using.
    #[inline]
    pub const fn is_conflict(self) -> bool {
        self.has(CONFLICT)
    }

    /// Whether the transaction touched more memory than the processor can track.
    #[inline]
    pub const fn is_capacity(self) -> bool {
        self.has(CAPACITY)
    }

    /// Whether the transaction hit a breakpoint.
    #[inline]
    pub const fn is_debug(self) -> bool {
        self.has(DEBUG)
    }

    /// Whether the abort happened inside a nested transaction.
    #[inline]
    pub const fn is_nested(self) -> bool {
        self.has(NESTED)
    }

    /// Whether the status names no cause, as after a system call, a fault or an interrupt.
    #[inline]
    pub(crate) const fn has_no_cause(self) -> bool {
        !self.has(EXPLICIT | CONFLICT | CAPACITY | DEBUG)
    }

    #[inline]
    const fn has(self, flag: u32) -> bool {
        self.0 & flag != 0
    }
}

impl fmt::Debug for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Abort({:#010x})", self.0)
    }
}

impl fmt::Display for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("hardware transaction aborted")?;
        let mut separator = ": ";
        if let Some(code) = self.explicit_code() {
            write!(f, ": explicit code {code:#04x}")?;
            separator = ", ";
        }
        for (flag, name) in [
            (CONFLICT, "conflict"),
            (CAPACITY, "capacity exceeded"),
            (DEBUG, "breakpoint"),
            (NESTED, "while nested"),
            (RETRY, "a retry may commit"),
        ] {
            if self.has(flag) {
                write!(f, "{separator}{name}")?;
                separator = ", ";
            }
        }
        Ok(())
    }
}

impl core::error::Error for Abort {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bit_answers_one_question() {
        for bit in 0..32 {
            let abort = Abort::from_bits(1 << bit);
            let answers = [
                abort.explicit_code().is_some(),
                abort.may_retry(),
                abort.is_conflict(),
                abort.is_capacity(),
                abort.is_debug(),
                abort.is_nested(),
            ];
            assert_eq!(answers, core::array::from_fn(|index| index == bit));
            assert_eq!(abort.bits(), 1 << bit);
        }
    }

    #[test]
    fn the_message_lists_every_cause() {
        for (bits, causes) in [
            (0, ""),
            (6, ": conflict, a retry may commit"),
            (0xab00_0021, ": explicit code 0xab, while nested"),
        ] {
            let expected = format!("hardware transaction aborted{causes}");
            assert_eq!(Abort::from_bits(bits).to_string(), expected);
        }
    }
}
