//! Arithmetic on the columns of a table.

use super::pack::Pack;
use crate::sim::number::Operator;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column(pub u8);

impl Column {
    /// It reads as zero, and takes no room.
    pub const ZERO: Self = Self(u8::MAX);

    #[inline(always)]
    pub fn read(self, row: &[Pack]) -> Pack {
        row.get(usize::from(self.0)).copied().unwrap_or_default()
    }

    pub fn new(index: usize) -> Option<Self> {
        index.try_into().ok().map(Self).filter(|&column| column != Self::ZERO)
    }
}

/// A column plus a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, packed)] // The graph is mostly these, and a small one misses the cache less.
pub struct Operand {
    pub column: Column,
    pub offset: u64,
}

impl Operand {
    /// The first `count` columns, as they are.
    #[inline(always)]
    pub fn first(count: usize) -> &'static [Self] {
        static ALL: [Operand; 256] = {
            let (mut all, mut column) = ([Operand { column: Column::ZERO, offset: 0 }; _], 0);
            while column < all.len() {
                all[column].column = Column(column as u8);
                column += 1;
            }
            all
        };
        &ALL[..count]
    }

    /// Its value in one row of packs.
    #[inline(always)]
    pub fn read(self, row: &[Pack]) -> Pack {
        self.column.read(row).shifted(self.offset)
    }
}

/// Makes `to` equal to `a operator b`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    pub to: Column,
    pub operator: Operator,
    pub a: Operand,
    pub b: Operand,
}
