//! A table's columns, with the scratch columns that a compiled trace has computed from them.

use super::pack::Pack;
use super::step::LaneColumn;
use super::table::LaneTable;

/// Room for one column of any table. The pack to spare spreads such columns over the host's cache.
pub type Scratch = [Pack; LaneTable::ROWS + 1];

/// A column, followed by whatever comes after it. With a fixed length, no row needs a check of bounds.
pub type Column = [Pack; LaneTable::ROWS];

/// So many rows make one trip round a loop.
pub const UNROLL: usize = 4;

#[derive(Clone, Copy)]
pub struct Columns<'s> {
    /// The packs of the variables and of the scratch columns, each with the distance between two columns.
    areas: [(&'s [Pack], usize); 2],
    height: usize,
}

impl<'s> Columns<'s> {
    #[inline(always)]
    pub fn new(table: &'s LaneTable, scratch: &'s [Scratch]) -> Self {
        Self { areas: [table.packs(), (scratch.as_flattened(), LaneTable::ROWS + 1)], height: table.height() }
    }

    #[inline(always)]
    pub fn column(&self, column: LaneColumn) -> &'s Column {
        let (area, index) = match column {
            LaneColumn::Variable(index) => (0, index),
            LaneColumn::Scratch(index) => (1, index),
        };
        let (packs, stride) = self.areas[area];
        packs[usize::from(index) * stride..].first_chunk().expect("there is room after the last column")
    }

    /// The rows of a column that are in use, lane by lane.
    #[inline(always)]
    pub fn numbers(&self, column: LaneColumn) -> &'s [u32] {
        bytemuck::cast_slice(&self.column(column)[..self.height])
    }

    /// Those rows, rounded up to whole trips of a loop.
    #[inline(always)]
    pub fn unrolled(&self, column: LaneColumn) -> &'s [[Pack; UNROLL]] {
        &self.column(column).as_chunks().0[..self.height.div_ceil(UNROLL)]
    }
}
