//! The numbers of some iterations: a lane for each iteration, and a column for each number.

use super::pack::Pack;
use crate::program::set_bits;
use crate::sim::number::Word;

/// Some of a table's lanes: a bit for each, and a byte for each row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Selection(pub [u8; Table::ROWS]);

impl Selection {
    pub const NONE: Self = Self([0; _]);

    /// Each row in which any lane is chosen, and its lanes.
    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = (usize, u8)> {
        let mut rows = 0u64;
        for (index, &bytes) in self.0.as_chunks().0.iter().enumerate() {
            // Sets the top bit of each byte that is not zero, and multiplies those bits together into one byte.
            const LOW: u64 = 0x7f7f_7f7f_7f7f_7f7f;
            let bytes = u64::from_le_bytes(bytes);
            rows |= ((((bytes & LOW) + LOW) | bytes) & !LOW).wrapping_mul(0x0002_0408_1020_4081) >> 56
                << (8 * index);
        }
        set_bits(rows).map(usize::from).map(|row| (row, self.0[row % Table::ROWS]))
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.0.as_chunks().0.iter().map(|&bytes| u64::from_ne_bytes(bytes).count_ones() as usize).sum()
    }
}

pub struct Table {
    /// Row after row, each a pack for every column. Lanes past the last hold anything.
    packs: Box<[Pack]>,
    width: usize,
    lanes: usize,
}

impl Table {
    /// As many as a word has bits.
    pub const ROWS: usize = 64;
    pub const LANES: usize = Self::ROWS * Pack::LANES;

    /// The packs for so many lanes, and a row to spare.
    #[inline(always)]
    fn length(width: usize, lanes: usize) -> usize {
        (lanes.div_ceil(Pack::LANES) + 1) * width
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
    pub fn row(&self, index: usize) -> &[Pack] {
        &self.packs[index * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        bytemuck::cast_slice(&self.packs)
    }

    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = &[Pack]> {
        let mut rest = &self.packs[..];
        (0..self.height()).map_while(move |_| rest.split_off(..self.width))
    }

    #[inline(always)]
    pub fn rows_mut(&mut self) -> impl Iterator<Item = &mut [Pack]> {
        let (height, width, mut rest) = (self.height(), self.width, &mut self.packs[..]);
        (0..height).map_while(move |_| rest.split_off_mut(..width))
    }

    /// Adds `count` lanes, for which the [`Pool`] has made room. Returns the packs, and the first new lane.
    #[inline(always)]
    pub fn grow(&mut self, count: usize) -> (&mut [Pack], usize) {
        let first = self.lanes;
        self.lanes += count;
        (&mut self.packs, first)
    }

    /// Gives the lanes past the last a value for each column.
    #[inline(always)]
    pub fn pad(&mut self, value: impl Fn(usize) -> u64) {
        let (used, row) = (self.lanes % Pack::LANES, self.lanes / Pack::LANES);
        for (column, pack) in self.packs[row * self.width..][..self.width].iter_mut().enumerate() {
            *pack = Pack::PLACES.zip(*pack, |lane, old| if lane < used as u64 { old } else { value(column) });
        }
    }
}

/// Tables that are not in use, by the logarithm of their length. The latest to be used is on top, where
/// the host's cache may still hold it.
#[derive(Default)]
pub struct Pool([Vec<Box<[Pack]>>; 16]);

impl Pool {
    /// An empty table with room for `lanes`.
    #[inline(always)]
    pub fn table(&mut self, width: usize, lanes: usize) -> Table {
        let length = Table::length(width, lanes).next_power_of_two();
        let packs =
            self.0[length.ilog2() as usize].pop().unwrap_or_else(|| vec![Pack::default(); length].into());
        Table { packs, width, lanes: 0 }
    }

    #[inline(always)]
    pub fn recycle(&mut self, table: Table) {
        self.0[table.packs.len().ilog2() as usize].push(table.packs);
    }

    /// Makes room in `table` for `lanes` more.
    #[inline(always)]
    pub fn reserve(&mut self, table: &mut Table, lanes: usize) {
        if table.packs.len() < Table::length(table.width, table.lanes + lanes) {
            let (mut larger, used) =
                (self.table(table.width, table.lanes + lanes), table.height() * table.width);
            larger.grow(table.lanes).0[..used].copy_from_slice(&table.packs[..used]);
            self.recycle(std::mem::replace(table, larger));
        }
    }
}
