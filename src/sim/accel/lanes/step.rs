//! Arithmetic on the columns of a table.

use crate::sim::{NumberOp, Rng, RngKey};

/// Gives the generator of each iteration in a wave, by its index.
#[derive(Clone, Copy)]
pub struct Seeds {
    pub key: RngKey,
    /// The iteration whose index is 0.
    pub first: u64,
}

impl Seeds {
    pub fn rng(self, index: u32) -> Rng {
        self.key.rng((self.first as u32).wrapping_add(index))
    }
}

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
    /// Makes the draw whose number is the operand, from so many choices.
    Sample(ColumnOperand, u32),
}

impl ColumnStep {
    /// What it costs, if copying a column costs 1.
    pub fn weight(&self) -> u16 {
        match self {
            Self::Apply(NumberOp::Divide, ..) => 3,
            Self::Sample(..) => 6,
            Self::Apply(..) => 1,
        }
    }
}
