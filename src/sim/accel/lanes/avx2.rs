//! Packs as 256-bit vectors.

use super::columns::Columns;
use super::pack::Pack;
use super::simd::Simd;
use super::step::ColumnOperand;
use super::table::{LaneTable, Selection};
use pulp::cast;
pub use pulp::x86::V3 as Avx2;
use std::ops::BitOr;

/// For each choice of a pack's lanes: those lanes in order, and then the last of them again.
static ORDERS: [Pack; 256] = {
    let (mut orders, mut chosen) = ([Pack([0; _]); _], 1);
    while chosen < orders.len() {
        let (mut left, mut index) = (chosen, 0);
        while index < Pack::LANES {
            orders[chosen].0[index] = left.trailing_zeros();
            left = if left.is_power_of_two() { left } else { left & (left - 1) };
            index += 1;
        }
        chosen += 1;
    }
    orders
};

impl Simd for Avx2 {
    const PACK_COST: u64 = 3;

    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        self.vectorize(work)
    }

    #[inline(always)]
    fn differ(self, a: Pack, b: Pack) -> u8 {
        !self.avx._mm256_movemask_ps(cast(self.avx2._mm256_cmpeq_epi32(cast(a.0), cast(b.0)))) as u8
    }

    #[inline(always)]
    fn append(self, from: Columns, chosen: &Selection, operands: &[ColumnOperand], to: &mut LaneTable) {
        self.run(
            #[inline(always)]
            || append(self, from, chosen, operands, to),
        )
    }
}

/// Takes four columns at a time, which share the work of finding each row's order.
#[inline(always)]
fn append(simd: Avx2, from: Columns, chosen: &Selection, operands: &[ColumnOperand], to: &mut LaneTable) {
    let (rows, mut bits) = (chosen.rows(), Pack::default());
    let mut targets = to.grow(chosen.count());
    for operands in operands.chunks(4) {
        let more = match *operands {
            [a] => copy(simd, from, rows.clone(), [a], &mut targets),
            [a, b] => copy(simd, from, rows.clone(), [a, b], &mut targets),
            [a, b, c] => copy(simd, from, rows.clone(), [a, b, c], &mut targets),
            [a, b, c, d] => copy(simd, from, rows.clone(), [a, b, c, d], &mut targets),
            _ => unreachable!("a chunk has one to four"),
        };
        bits = bits.zip(more, u32::bitor);
    }
    drop(targets);
    to.note_bits(bits.0.into_iter().fold(0, u32::bitor));
}

/// Fills the next few of `targets`, and returns the bits that it has set.
#[inline(always)]
fn copy<'t, const COLUMNS: usize>(
    simd: Avx2,
    from: Columns,
    rows: impl Iterator<Item = (usize, u8)>,
    operands: [ColumnOperand; COLUMNS],
    targets: &mut impl Iterator<Item = &'t mut [u32]>,
) -> Pack {
    let sources = from.columns(operands);
    let mut targets: [_; COLUMNS] = std::array::from_fn(|_| targets.next().unwrap_or_default());
    // With one length for all, there is one check of bounds in a row.
    let room = targets[0].len();
    for target in &mut targets {
        *target = &mut std::mem::take(target)[..room];
    }
    let (mut lane, mut bits) = (0, Pack::default());
    for (row, chosen) in rows {
        let order = cast(ORDERS[usize::from(chosen)].0);
        for column in 0..COLUMNS {
            let pack = simd.avx2._mm256_permutevar8x32_epi32(cast(sources[column][row].0), order);
            let pack = Pack(cast(pack)).shifted(operands[column].offset);
            targets[column][lane..lane + Pack::LANES].copy_from_slice(&pack.0);
            bits = bits.zip(pack, u32::bitor);
        }
        lane += chosen.count_ones() as usize;
    }
    bits
}
