//! A table's columns, with the scratch columns that a compiled trace has computed from them.

use super::pack::Pack;
use super::step::{ColumnOperand, LaneColumn};
use super::table::LaneTable;

/// Room for one column of any table. The pack to spare spreads such columns over the host's cache.
pub type Scratch = [Pack; LaneTable::ROWS + 1];

#[derive(Clone, Copy)]
pub struct Columns<'s> {
    pub table: &'s LaneTable,
    pub scratch: &'s [Scratch],
}

impl<'s> Columns<'s> {
    #[inline(always)]
    pub fn of(table: &'s LaneTable) -> Self {
        Self { table, scratch: &[] }
    }

    #[inline(always)]
    pub fn column(self, column: LaneColumn) -> &'s [Pack] {
        match column {
            LaneColumn::Variable(index) => self.table.column(index.into()),
            LaneColumn::Scratch(index) => &self.scratch[usize::from(index)][..self.table.height()],
        }
    }

    #[inline(always)]
    pub fn columns<const COUNT: usize>(self, operands: [ColumnOperand; COUNT]) -> [&'s [Pack]; COUNT] {
        let mut columns = [&[][..]; COUNT];
        for (column, operand) in columns.iter_mut().zip(operands) {
            // The compiler then knows that they have one length, and checks a row's bounds once.
            *column = &self.column(operand.column)[..self.table.height()];
        }
        columns
    }
}
