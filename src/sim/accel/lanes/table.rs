//! The numbers of some iterations: a lane for each iteration, and a column for each number.

use super::pack::{LARGEST, Pack};
use crate::program::set_bits;

/// A bit for each lane of a table, and a byte for each row.
pub type LaneMask = [u8; LaneTable::ROWS];

/// Some of a table's lanes.
pub struct Selection<'m> {
    pub mask: &'m LaneMask,
    pub count: usize,
}

impl<'m> Selection<'m> {
    #[inline(always)]
    pub fn new(mask: &'m LaneMask) -> Self {
        let words = mask.as_chunks().0.iter();
        Self { mask, count: words.map(|&bytes| u64::from_ne_bytes(bytes).count_ones() as usize).sum() }
    }

    /// The number of each lane, in order.
    #[inline(always)]
    pub fn lanes(&self) -> impl Iterator<Item = usize> {
        self.mask.as_chunks().0.iter().enumerate().flat_map(|(word, &bytes)| {
            set_bits(u64::from_le_bytes(bytes)).map(move |bit| 64 * word + usize::from(bit))
        })
    }
}

pub struct LaneTable {
    /// The columns, one after another, each `stride` packs long. Lanes past the last hold anything.
    /// There is room to read [`Self::ROWS`] packs from the start of any column.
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
    pub fn all(&self) -> Selection<'static> {
        static FIRST: [LaneMask; LaneTable::LANES + 1] = {
            let (mut masks, mut lane) = ([[0; _]; _], 0);
            while lane < LaneTable::LANES {
                masks[lane + 1] = masks[lane];
                masks[lane + 1][lane / Pack::LANES] |= 1 << (lane % Pack::LANES);
                lane += 1;
            }
            masks
        };
        Selection { mask: &FIRST[self.lanes], count: self.lanes }
    }

    /// All its packs, and the distance between two columns.
    #[inline(always)]
    pub fn packs(&self) -> (&[Pack], usize) {
        (&self.packs, self.stride)
    }

    /// A column, lane by lane.
    #[inline(always)]
    pub fn numbers(&self, index: usize) -> &[u32] {
        &bytemuck::cast_slice(&self.packs[index * self.stride..])[..self.lanes]
    }

    /// Adds `count` lanes, for which the [`TablePool`] has made room. Gives the first new lane, and each column with
    /// a pack to spare.
    #[inline(always)]
    pub fn grow(&mut self, count: usize) -> (usize, impl Iterator<Item = &mut [u32]>) {
        let (first, stride) = (self.lanes, self.stride * Pack::LANES);
        let mut rest: &mut [u32] = bytemuck::cast_slice_mut(&mut self.packs);
        self.lanes += count;
        (first, (0..self.width).map_while(move |_| rest.split_off_mut(..stride)))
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
        let length = (width * stride + LaneTable::ROWS).next_power_of_two();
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
            for (column, target) in larger.grow(table.lanes).1.enumerate() {
                target[..table.lanes].copy_from_slice(table.numbers(column));
            }
            larger.note_bits(table.bits);
            self.recycle(std::mem::replace(table, larger));
        }
    }
}
