//! The numbers of some iterations: a lane for each iteration, and a column for each number.

use super::pack::{LARGEST, Pack};
use crate::program::set_bits;

/// Some of a table's lanes: a bit for each, and a byte for each row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Selection(pub [u8; LaneTable::ROWS]);

impl Selection {
    pub const NONE: Self = Self([0; _]);

    /// Each row in which any lane is chosen, and its lanes.
    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = (usize, u8)> + Clone {
        let mut rows = 0u64;
        for (index, &bytes) in self.0.as_chunks().0.iter().enumerate() {
            // Sets the top bit of each byte that is not zero, and multiplies those bits together into one byte.
            const LOW: u64 = 0x7f7f_7f7f_7f7f_7f7f;
            let bytes = u64::from_le_bytes(bytes);
            rows |= ((((bytes & LOW) + LOW) | bytes) & !LOW).wrapping_mul(0x0002_0408_1020_4081) >> 56
                << (8 * index);
        }
        set_bits(rows).map(usize::from).map(|row| (row, self.0[row % LaneTable::ROWS]))
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.0.as_chunks().0.iter().map(|&bytes| u64::from_ne_bytes(bytes).count_ones() as usize).sum()
    }
}

pub struct LaneTable {
    /// The columns, one after another, each `stride` packs long. Lanes past the last hold anything.
    packs: Box<[Pack]>,
    stride: usize,
    width: usize,
    lanes: usize,
    /// The bitwise or of all its numbers.
    bits: u32,
}

impl LaneTable {
    /// With this many, a set of rows fits in a word.
    pub const ROWS: usize = 64;
    pub const LANES: usize = Self::ROWS * Pack::LANES;

    /// The packs in a column of so many lanes, and one to spare.
    #[inline(always)]
    fn stride(lanes: usize) -> usize {
        lanes.div_ceil(Pack::LANES) + 1
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn lanes(&self) -> usize {
        self.lanes
    }

    #[inline(always)]
    pub fn height(&self) -> usize {
        self.lanes.div_ceil(Pack::LANES)
    }

    #[inline(always)]
    pub fn all(&self) -> Selection {
        let mut all = Selection::NONE;
        for (word, bytes) in all.0.as_chunks_mut().0.iter_mut().enumerate() {
            let missing = (64 * (word + 1)).saturating_sub(self.lanes);
            *bytes = u64::MAX.unbounded_shr(missing as u32).to_le_bytes();
        }
        all
    }

    #[inline(always)]
    pub fn column(&self, index: usize) -> &[Pack] {
        &self.packs[index * self.stride..][..self.height()]
    }

    /// A column, lane by lane.
    #[inline(always)]
    pub fn numbers(&self, index: usize) -> &[u32] {
        &bytemuck::cast_slice(self.column(index))[..self.lanes]
    }

    /// Adds `count` lanes, for which the [`TablePool`] has made room. Gives each column from its first new
    /// lane on, with a pack to spare.
    #[inline(always)]
    pub fn grow(&mut self, count: usize) -> impl Iterator<Item = &mut [u32]> {
        let (first, stride) = (self.lanes, self.stride * Pack::LANES);
        let mut rest: &mut [u32] = bytemuck::cast_slice_mut(&mut self.packs);
        self.lanes += count;
        (0..self.width).map_while(move |_| rest.split_off_mut(..stride)?.get_mut(first..))
    }

    #[inline(always)]
    pub fn note_bits(&mut self, bits: u32) {
        self.bits |= bits;
    }

    /// Whether it was given a number that is too large, or below zero.
    #[inline(always)]
    pub fn has_overflowed(&self) -> bool {
        self.bits > LARGEST
    }
}

/// Tables that are not in use, by the logarithm of their length. The latest to be used is on top, where
/// the host's cache may still hold it.
#[derive(Default)]
pub struct TablePool([Vec<Box<[Pack]>>; 16]);

impl TablePool {
    /// An empty table with room for `lanes`.
    #[inline(always)]
    pub fn table(&mut self, width: usize, lanes: usize) -> LaneTable {
        // An odd stride spreads the columns over the host's cache.
        let stride = LaneTable::stride(lanes) | 1;
        let length = (width * stride).next_power_of_two();
        let packs =
            self.0[length.ilog2() as usize].pop().unwrap_or_else(|| vec![Pack::default(); length].into());
        LaneTable { packs, stride, width, lanes: 0, bits: 0 }
    }

    #[inline(always)]
    pub fn recycle(&mut self, table: LaneTable) {
        self.0[table.packs.len().ilog2() as usize].push(table.packs);
    }

    /// Makes room in `table` for `lanes` more.
    #[inline(always)]
    pub fn reserve(&mut self, table: &mut LaneTable, lanes: usize) {
        if table.stride < LaneTable::stride(table.lanes + lanes) {
            let mut larger = self.table(table.width, LaneTable::LANES.min(2 * (table.lanes + lanes)));
            for (column, target) in larger.grow(table.lanes).enumerate() {
                target[..table.lanes].copy_from_slice(table.numbers(column));
            }
            larger.note_bits(table.bits);
            self.recycle(std::mem::replace(table, larger));
        }
    }
}
