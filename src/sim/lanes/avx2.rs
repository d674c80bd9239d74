//! Packs as 256-bit vectors.

use super::host::Host;
use super::pack::Pack;
use super::sheet::Sheet;
use super::step::Operand;
use super::table::{Selection, Table};
use pulp::cast;
pub use pulp::x86::V3 as Avx2;

/// For each choice of a pack's lanes: those lanes in order, and then the last of them again.
static ORDERS: [Pack; 256] = {
    let (mut orders, mut chosen) = ([Pack([0; _]); _], 1);
    while chosen < orders.len() {
        let (mut left, mut place) = (chosen, 0);
        while place < Pack::LANES {
            orders[chosen].0[place] = left.trailing_zeros();
            left = if left.is_power_of_two() { left } else { left & (left - 1) };
            place += 1;
        }
        chosen += 1;
    }
    orders
};

impl Host for Avx2 {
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
    fn append(self, from: Sheet, chosen: &Selection, operands: &[Operand], to: &mut Table) {
        self.run(
            #[inline(always)]
            || append(self, from, chosen, operands, to),
        )
    }
}

#[inline(always)]
fn append(host: Avx2, from: Sheet, chosen: &Selection, operands: &[Operand], to: &mut Table) {
    let (rows, mut bits) = (chosen.rows(), Pack::default());
    for (operand, target) in operands.iter().zip(to.grow(chosen.count())) {
        let (source, mut lane) = (from.column(operand.column), 0);
        for (row, chosen) in rows.clone() {
            let order = cast(ORDERS[usize::from(chosen)].0);
            let pack = host.avx2._mm256_permutevar8x32_epi32(cast(source[row].0), order);
            let pack = Pack(cast(pack)).shifted(operand.offset);
            target[lane..][..Pack::LANES].copy_from_slice(&pack.0);
            bits = bits.zip(pack, |bits, more| bits | more);
            lane += chosen.count_ones() as usize;
        }
    }
    to.note_bits(bits.0.into_iter().fold(0, |bits, more| bits | more));
}
