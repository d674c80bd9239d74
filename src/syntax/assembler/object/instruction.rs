//! Instructions whose immediates wait for addresses.

use super::expression::Expression;
use super::symbols::Symbols;
use crate::program::{Instruction, Op, Register, Test};
use crate::syntax::diagnostic::{Diagnostic, Span};

/// The number of the software trap that flushes windows.
const FLUSH_TRAP: i64 = 3;

/// An operator that picks some bits of a value, as `%hi(x)` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relocation {
    /// `%hi` and `%lo`, which position-independent code gives other meanings.
    Plain(Bits),
    /// Bits of the offset of the value's slot in the global offset table.
    Slot(Bits),
    Absolute(Bits),
    /// `%hix` and `%lox`, which `xor` into a negative number.
    InvertedHigh,
    InvertedLow,
    /// The same two, of a thread-local variable's offset from `%g7`.
    ThreadHigh,
    ThreadLow,
    /// Bits of the place of a slot in the global offset table that holds such an offset.
    ThreadSlot(Bits),
    /// The same for a slot that holds zero, to which the code adds the offset itself.
    ModuleSlot(Bits),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits {
    pub lowest: u8,
    pub count: u8,
}

impl Bits {
    pub const HIGH: Self = Self { lowest: 10, count: 22 };
    pub const LOW: Self = Self { lowest: 0, count: 10 };
    pub const UPPER_HIGH: Self = Self { lowest: 42, count: 22 };
    pub const UPPER_LOW: Self = Self { lowest: 32, count: 10 };

    pub const fn of(self, value: i64) -> i64 {
        value >> self.lowest & ((1 << self.count) - 1)
    }
}

/// `value`, or `%relocation(value) + addend`.
#[derive(Clone, Debug)]
pub struct Immediate {
    pub value: Expression,
    pub relocation: Option<Relocation>,
    pub addend: i64,
    pub span: Span,
}

/// Where an immediate goes, which decides what it may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Signed(u8),
    /// Signed 13 bits, or any address: the `[x]` shorthand.
    Offset,
    Count(u8),
    Imm22,
    Mask,
    Target,
    TrapNumber,
    /// Some bits of the operand of a `set`, which fits in 32 bits unless it is `wide`.
    Part {
        bits: Bits,
        wide: bool,
    },
    /// The operand of a `set` of a known number, whose instructions need nothing more.
    Made,
}

/// An instruction that may still lack its immediate.
#[derive(Clone, Debug)]
pub struct Unresolved {
    pub instruction: Instruction,
    pub operand: Option<(Field, Immediate)>,
}

impl From<Instruction> for Unresolved {
    fn from(instruction: Instruction) -> Self {
        Self { instruction, operand: None }
    }
}

impl Unresolved {
    /// Whether this is `ta 3`, or that trap on some other condition.
    pub fn is_flush_trap(&self, symbols: &Symbols) -> bool {
        matches!(&self.operand, Some((Field::TrapNumber, number))
            if self.instruction.rs1 == Register::G0 && symbols.constant(&number.value) == Ok(FLUSH_TRAP))
    }
}

/// Whether the instruction that follows this one is its delay slot: `ba,a` has no use for one.
pub fn runs_delay_slot(instruction: &Instruction) -> bool {
    instruction.has_delay_slot()
        && !matches!(instruction.op, Op::Branch { test: Test::Always, annul: true, .. })
}

pub fn too_wide_for_set(number: i64) -> Diagnostic {
    Diagnostic::error(format!("{number} does not fit in 32 bits")).help("`setx` takes any 64-bit number")
}
