//! A table, with the columns that a recipe has worked out from it.

use super::pack::Pack;
use super::step::{Column, Operand};
use super::table::Table;

/// Room for one column of any table. The pack to spare spreads such columns over the host's cache.
pub type Scratch = [Pack; Table::ROWS + 1];

#[derive(Clone, Copy)]
pub struct Sheet<'s> {
    pub table: &'s Table,
    pub scratch: &'s [Scratch],
}

impl<'s> Sheet<'s> {
    #[inline(always)]
    pub fn of(table: &'s Table) -> Self {
        Self { table, scratch: &[] }
    }

    #[inline(always)]
    pub fn column(self, column: Column) -> &'s [Pack] {
        match column {
            Column::Variable(index) => self.table.column(index.into()),
            Column::Scratch(index) => &self.scratch[usize::from(index)][..self.table.height()],
        }
    }

    #[inline(always)]
    pub fn columns<const COUNT: usize>(self, operands: [Operand; COUNT]) -> [&'s [Pack]; COUNT] {
        let mut columns = [&[][..]; COUNT];
        for (column, operand) in columns.iter_mut().zip(operands) {
            *column = self.column(operand.column);
        }
        columns
    }
}
