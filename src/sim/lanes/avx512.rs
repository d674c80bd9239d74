//! Packs as 512-bit vectors.

use super::host::Host;
use super::pack::Pack;
use super::step::Operand;
use super::table::{Selection, Table};
use crate::sim::number::Word;
use pulp::cast;
pub use pulp::x86::V4 as Avx512;

impl Host for Avx512 {
    const PACK_COST: u64 = 4;
    const STEP_WEIGHT: usize = 1;

    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        self.vectorize(work)
    }

    /// Long multiplication, by halves.
    #[inline(always)]
    fn multiply_high(self, a: Pack, b: Pack) -> Pack {
        let upper = |word: Pack| word.zip(word, |word, _| word >> 32);
        let lower = |word: Pack| word.zip(word, |word, _| word & 0xffff_ffff);
        let add = |a: Pack, b: Pack| a.zip(b, u64::wrapping_add);
        let inner = add(product(self, upper(a), b), upper(product(self, a, b)));
        let outer = add(product(self, a, upper(b)), lower(inner));
        add(product(self, upper(a), upper(b)), add(upper(inner), upper(outer)))
    }

    #[inline(always)]
    fn below(self, a: Pack, b: Pack) -> u8 {
        self.avx512f._mm512_cmplt_epu64_mask(cast(a.0), cast(b.0))
    }

    #[inline(always)]
    fn append(self, from: &Table, chosen: &Selection, operands: &[Operand], to: &mut Table) {
        self.run(
            #[inline(always)]
            || append(self, from, chosen, operands, to),
        )
    }
}

/// Of the lower halves.
#[inline(always)]
fn product(host: Avx512, a: Pack, b: Pack) -> Pack {
    Pack(cast(host.avx512f._mm512_mul_epu32(cast(a.0), cast(b.0))))
}

#[inline(always)]
fn append(host: Avx512, from: &Table, chosen: &Selection, operands: &[Operand], to: &mut Table) {
    let (simd, width) = (host.avx512f, to.width());
    let (packs, mut lane) = to.grow(chosen.count());
    for (row, chosen) in chosen.rows() {
        let (row, first) = (from.row(row), lane % Pack::LANES);
        // The chosen lanes, turned round so that they start at `first`. Those that wrap fill the next row.
        let order = simd._mm512_maskz_compress_epi64(chosen, cast(Pack::PLACES.0));
        let order =
            simd._mm512_permutexvar_epi64(cast(Pack::PLACES.shifted((Pack::LANES - first) as u64).0), order);
        let (this_row, next_row) = packs[lane / Pack::LANES * width..].split_at_mut(width);
        for ((operand, this), next) in operands.iter().zip(this_row).zip(next_row) {
            let turned = simd._mm512_permutexvar_epi64(order, cast(operand.column.read(row).0));
            *next = Pack(cast(turned)).shifted(operand.offset);
            this.0 = cast(simd._mm512_mask_blend_epi64(u8::MAX << first, cast(this.0), cast(next.0)));
        }
        lane += chosen.count_ones() as usize;
    }
}
