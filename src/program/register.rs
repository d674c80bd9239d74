//! Register names. The condition codes and `%y` count as registers, so that dependencies pass through them.

use super::set_bits;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::ops::{BitAnd, BitOr, Sub};

/// 0 to 31 are `%r0` to `%r31` in the current window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Register(pub u8);

impl Register {
    pub const G0: Self = Self(0);
    pub const G7: Self = Self(7);
    pub const O0: Self = Self(8);
    pub const SP: Self = Self(14);
    pub const O7: Self = Self(15);
    pub const L0: Self = Self(16);
    pub const I0: Self = Self(24);
    pub const FP: Self = Self(30);
    pub const I7: Self = Self(31);
    /// `%xcc` in bits 7 to 4 and `%icc` in bits 3 to 0, each as N, Z, V, C.
    pub const CCR: Self = Self(32);
    pub const Y: Self = Self(33);
    /// The allocator's cursor, which only the runtime sees.
    pub const HEAP: Self = Self(34);
    pub const COUNT: usize = 35;

    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The odd register of an `ldd` or `std` pair.
    pub const fn partner(self) -> Self {
        Self(self.0 | 1)
    }
}

impl fmt::Display for Register {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SP => f.write_str("%sp"),
            Self::FP => f.write_str("%fp"),
            Self::CCR => f.write_str("%ccr"),
            Self::Y => f.write_str("%y"),
            Self::HEAP => f.write_str("%heap"),
            Self(number) => write!(f, "%{}{}", ["g", "o", "l", "i"][usize::from(number / 8)], number % 8),
        }
    }
}

/// A set of registers. It never holds `%g0`, which carries no value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RegisterSet(u64);

impl RegisterSet {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self((1 << Register::COUNT) - 2);
    pub const OUTS: Self = Self(0xff << 8);
    pub const LOCALS: Self = Self(0xff << 16);
    pub const INS: Self = Self(0xff << 24);
    pub const WINDOWED: Self = Self(0xff_ffff << 8);

    pub const fn of(register: Register) -> Self {
        Self(1 << register.0 & !1)
    }

    pub const fn contains(self, register: Register) -> bool {
        self.0 >> register.0 & 1 != 0
    }

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Adds a bit that stands for no register, so that a scoreboard can track a shared unit with it.
    pub const fn with_spare_bit(self) -> Self {
        Self(self.0 | 1 << 63)
    }

    /// The outs that became these ins at a `save`.
    pub const fn ins_as_outs(self) -> Self {
        Self((self.0 & Self::INS.0) >> 16)
    }

    /// The ins that became these outs at a `restore`.
    pub const fn outs_as_ins(self) -> Self {
        Self((self.0 & Self::OUTS.0) << 16)
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Register> {
        set_bits(self.0).map(Register)
    }
}

impl BitOr for RegisterSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOr<Register> for RegisterSet {
    type Output = Self;
    fn bitor(self, register: Register) -> Self {
        self | Self::of(register)
    }
}

impl BitAnd for RegisterSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for RegisterSet {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
