//! Packs as 256-bit vectors.

use super::columns::{Columns, UNROLL};
use super::pack::Pack;
use super::simd::Simd;
use super::step::ColumnOperand;
use super::table::{LaneMask, LaneTable, Selection};
use crate::program::set_bits;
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
    fn below(self, a: [Pack; UNROLL], b: [Pack; UNROLL]) -> [u8; UNROLL] {
        let avx2 = self.avx2;
        let mut halves = [cast([0u32; 8]); 2];
        for (half, row) in halves.iter_mut().zip([0, 2]) {
            *half = avx2._mm256_packs_epi32(
                avx2._mm256_cmpgt_epi32(cast(b[row].0), cast(a[row].0)),
                avx2._mm256_cmpgt_epi32(cast(b[row + 1].0), cast(a[row + 1].0)),
            );
        }
        // Narrowing leaves the first four lanes of every row before the last four of any.
        let (bytes, order) = (avx2._mm256_packs_epi16(halves[0], halves[1]), [0u32, 4, 1, 5, 2, 6, 3, 7]);
        avx2._mm256_movemask_epi8(avx2._mm256_permutevar8x32_epi32(bytes, cast(order))).to_le_bytes()
    }

    #[inline(always)]
    fn append(self, from: &Columns, chosen: &Selection, operands: &[ColumnOperand], to: &mut LaneTable) {
        self.run(
            #[inline(always)]
            || append(self, from, chosen, operands, to),
        )
    }
}

/// Takes several columns at a time, which share the work of finding each row's order.
#[inline(always)]
fn append(
    simd: Avx2,
    from: &Columns,
    chosen: &Selection,
    mut operands: &[ColumnOperand],
    to: &mut LaneTable,
) {
    let (first, mut targets) = to.grow(chosen.count);
    let (rows, mut bits) = (occupied_rows(simd, chosen.mask), Pack::default());
    macro_rules! with_a_loop_for_each {
        ($($count:literal)*) => {
            while !operands.is_empty() {
                $(if let Some((some, rest)) = operands.split_first_chunk::<$count>() {
                    let more = copy(simd, from, chosen.mask, rows, some, first as u16, &mut targets);
                    (bits, operands) = (bits.zip(more, u32::bitor), rest);
                    continue;
                })*
            }
        };
    }
    with_a_loop_for_each!(6 5 4 3 2 1);
    drop(targets);
    to.note_bits(bits.0.into_iter().fold(0, u32::bitor));
}

/// A bit for each row in which any lane is chosen.
#[inline(always)]
fn occupied_rows(Avx2 { avx2, .. }: Avx2, mask: &LaneMask) -> u64 {
    let [low, high]: [[u8; 32]; 2] = cast(*mask);
    let low = avx2._mm256_movemask_epi8(avx2._mm256_cmpeq_epi8(cast(low), cast([0u8; 32])));
    let high = avx2._mm256_movemask_epi8(avx2._mm256_cmpeq_epi8(cast(high), cast([0u8; 32])));
    !(u64::from(high.cast_unsigned()) << 32 | u64::from(low.cast_unsigned()))
}

/// Fills the next few of `targets` from `lane` on, and returns the bits that it has set.
#[inline(always)]
fn copy<'t, const COLUMNS: usize>(
    simd: Avx2,
    from: &Columns,
    mask: &LaneMask,
    rows: u64,
    operands: &[ColumnOperand; COLUMNS],
    mut lane: u16,
    targets: &mut impl Iterator<Item = &'t mut [u32]>,
) -> Pack {
    let mut sources = [from.column(operands[0].column); COLUMNS];
    let mut columns = [(); COLUMNS].map(|()| <&mut [u32]>::default());
    for column in 0..COLUMNS {
        sources[column] = from.column(operands[column].column);
        columns[column] = targets.next().expect("there is a column for each operand");
    }
    let (operands, mut bits) = (*operands, Pack::default());
    for row in set_bits(rows).map(|row| usize::from(row) % LaneTable::ROWS) {
        let order = cast(ORDERS[usize::from(mask[row])].0);
        for column in 0..COLUMNS {
            let pack = simd.avx2._mm256_permutevar8x32_epi32(cast(sources[column][row].0), order);
            let pack = Pack(cast(pack)).shifted(operands[column].offset);
            columns[column][lane.into()..usize::from(lane) + Pack::LANES].copy_from_slice(&pack.0);
            bits = bits.zip(pack, u32::bitor);
        }
        lane = lane.wrapping_add(mask[row].count_ones() as u16);
    }
    bits
}
