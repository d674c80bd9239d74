//! Arithmetic on the columns of a table.

use crate::sim::NumberOp;

pub const LARGEST_WAVE: usize = 1 << 17;

/// The seed of each iteration in a wave, by its index.
pub type Seeds = [u64; LARGEST_WAVE];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneColumn {
    /// One of a state's variables.
    Variable(u16),
    /// The first holds zero, and each step of a trace fills the next.
    Scratch(u16),
}

impl LaneColumn {
    pub const INDEX: Self = Self::Variable(0);
    pub const ZERO: Self = Self::Scratch(0);
}

/// A column plus a constant. The sum wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnOperand {
    pub column: LaneColumn,
    pub offset: u32,
}

impl ColumnOperand {
    /// The first `count` variables, as they are.
    #[inline(always)]
    pub fn first(count: usize) -> &'static [Self] {
        static ALL: [ColumnOperand; 256] = {
            let (mut all, mut column) = ([ColumnOperand { column: LaneColumn::ZERO, offset: 0 }; _], 0);
            while column < all.len() {
                all[column].column = LaneColumn::Variable(column as u16);
                column += 1;
            }
            all
        };
        &ALL[..count]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnStep {
    Apply(NumberOp, ColumnOperand, ColumnOperand),
    /// Samples the distribution, with the draw whose number is the operand.
    Sample(ColumnOperand, Uniform),
}

impl ColumnStep {
    /// What it costs, if copying a column costs 1.
    pub fn weight(&self) -> u16 {
        match self {
            Self::Sample(..) | Self::Apply(NumberOp::Divide, ..) => 12,
            Self::Apply(..) => 1,
        }
    }
}

/// A uniform distribution over `0..choices`. It takes the bits of a draw after earlier samples have
/// multiplied them by `used`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uniform {
    pub used: u64,
    pub choices: u32,
}

impl Uniform {
    #[inline(always)]
    pub fn of(self, bits: u64) -> u64 {
        NumberOp::MultiplyHigh.of(bits.wrapping_mul(self.used), self.choices.into())
    }
}
