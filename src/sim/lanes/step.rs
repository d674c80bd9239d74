//! Arithmetic on the columns of a table.

use crate::sim::number::Operator;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    /// One of a state's variables.
    Variable(u8),
    /// The first is zero, and each step of a recipe fills the next.
    Scratch(u8),
}

impl Column {
    pub const PLACE: Self = Self::Variable(0);
    pub const ZERO: Self = Self::Scratch(0);
}

/// A column plus a constant. The sum wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operand {
    pub column: Column,
    pub offset: u32,
}

impl Operand {
    /// The first `count` variables, as they are.
    #[inline(always)]
    pub fn first(count: usize) -> &'static [Self] {
        static ALL: [Operand; 256] = {
            let (mut all, mut column) = ([Operand { column: Column::ZERO, offset: 0 }; _], 0);
            while column < all.len() {
                all[column].column = Column::Variable(column as u8);
                column += 1;
            }
            all
        };
        &ALL[..count]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Apply(Operator, Operand, Operand),
    /// The die, in the throw whose number is the operand.
    Roll(Operand, Die),
}

impl Step {
    /// What it costs, if copying a column costs 1.
    pub fn weight(&self) -> u16 {
        match self {
            Self::Roll(..) | Self::Apply(Operator::Divide, ..) => 12,
            Self::Apply(..) => 1,
        }
    }
}

/// Picks from `choices`, with the bits of a throw that earlier dice have multiplied by `used`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Die {
    pub used: u64,
    pub choices: u32,
}

impl Die {
    #[inline(always)]
    pub fn of(self, bits: u64) -> u64 {
        Operator::MultiplyHigh.of(bits.wrapping_mul(self.used), self.choices.into())
    }
}
