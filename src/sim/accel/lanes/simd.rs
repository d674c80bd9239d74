//! The operations on a table: arithmetic, comparison, and copying some of its lanes. Each is written
//! in plain Rust, and an instruction set replaces the parts that the compiler would not vectorise.

use super::columns::{Columns, Scratch, UNROLL};
use super::pack::{LARGEST, Pack};
use super::step::{ColumnOperand, ColumnStep, LaneColumn, Seeds};
use super::table::{LaneMask, LaneTable, Selection};
use super::tape::PathFork;
use crate::sim::NumberOp;
use std::array::from_fn;

/// The lanes that take each way of a fork.
pub type Ways = [LaneMask; PathFork::WAYS];

pub trait Simd: Copy {
    /// A rough count of the host's cycles for computing or copying one pack.
    const PACK_COST: u64 = 6;

    /// Runs `work`, which is compiled for this instruction set if it is inlined.
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    /// A bit for each lane in which `a` is below `b`, as signed numbers.
    #[inline(always)]
    fn below(self, a: [Pack; UNROLL], b: [Pack; UNROLL]) -> [u8; UNROLL] {
        let is_below = |row: usize, lane: usize| a[row].0[lane].cast_signed() < b[row].0[lane].cast_signed();
        from_fn(|row| (0..Pack::LANES).rev().fold(0, |bits, lane| bits << 1 | u8::from(is_below(row, lane))))
    }

    #[inline(always)]
    fn apply(self, step: &ColumnStep, from: &Columns, seeds: Seeds, to: &mut Scratch) {
        macro_rules! with_a_loop_for_each {
            ($($name:ident)*) => {
                match *step {
                    $(ColumnStep::Apply(NumberOp::$name, a, b) => repeat(NumberOp::$name, a, b, from, to),)*
                    ColumnStep::Apply(NumberOp::Divide, a, b) => self.run(#[inline(always)] || divide(a, b.offset, from, to)),
                    ColumnStep::Sample(draws, choices) => self.run(#[inline(always)] || sample(choices, draws, from, seeds, to)),
                }
            };
        }
        with_a_loop_for_each!(Add Subtract Max Min Multiply ShiftRight);
    }

    /// For each of `ways`, finds the `chosen` lanes in which it is the least. The first wins a tie.
    #[inline(always)]
    fn sort(self, ways: &[ColumnOperand], from: &Columns, chosen: &Selection, sorted: &mut Ways) {
        macro_rules! with_a_loop_for_each {
            ($($count:literal)*) => {
                match ways {
                    $(_ if let Ok(ways) = <[_; $count]>::try_from(ways) => sort(self, ways, from, chosen, sorted),)*
                    _ => unreachable!("a fork has two to eight ways"),
                }
            };
        }
        with_a_loop_for_each!(2 3 4 5 6 7 8);
    }

    /// Whether `operand` is at most [`LARGEST`], and not below zero, in each `chosen` lane.
    #[inline(always)]
    fn fits(self, operand: ColumnOperand, from: &Columns, chosen: &Selection) -> bool {
        let mut misfits = 0;
        for (packs, &chosen) in from.unrolled(operand.column).iter().zip(chosen.mask.as_chunks().0) {
            let mut excess = *packs;
            for pack in &mut excess {
                *pack = pack.shifted(operand.offset).zip(Pack([LARGEST.count_ones(); _]), |a, b| a >> b);
            }
            misfits |=
                u32::from_ne_bytes(self.below(Default::default(), excess)) & u32::from_ne_bytes(chosen);
        }
        misfits == 0
    }

    /// Adds the `chosen` lanes of `from` to `to`, with `operands` as their columns.
    #[inline(never)]
    fn append(self, from: &Columns, chosen: &Selection, operands: &[ColumnOperand], to: &mut LaneTable) {
        let (mut lanes, mut bits) = ([0u16; LaneTable::LANES], 0);
        chosen.lanes().enumerate().for_each(|(index, lane)| lanes[index] = lane as u16);
        let (first, targets) = to.grow(chosen.count);
        for (operand, target) in operands.iter().zip(targets) {
            let source: &[u32] = bytemuck::cast_slice(from.column(operand.column));
            for (number, &lane) in target[first..].iter_mut().zip(&lanes[..chosen.count]) {
                *number = source[usize::from(lane) % LaneTable::LANES].wrapping_add(operand.offset);
                bits |= *number;
            }
        }
        to.note_bits(bits);
    }
}

#[derive(Clone, Copy)]
pub struct Portable;

impl Simd for Portable {}

#[inline(always)]
fn repeat(operator: NumberOp, a: ColumnOperand, b: ColumnOperand, from: &Columns, to: &mut Scratch) {
    let operands = from.unrolled(a.column).iter().zip(from.unrolled(b.column));
    for (results, (x, y)) in to.as_chunks_mut::<UNROLL>().0.iter_mut().zip(operands) {
        for row in 0..UNROLL {
            let (x, y) = (x[row].shifted(a.offset), y[row].shifted(b.offset));
            results[row] = x.zip(y, |x, y| operator.of(x.into(), y.into()) as u32);
        }
    }
}

/// A divisor is always a constant, so this multiplies by its reciprocal, which is exact for a dividend of 31 bits
/// (Granlund and Montgomery, "Division by invariant integers using multiplication", 1994).
#[inline(always)]
fn divide(dividend: ColumnOperand, divisor: u32, from: &Columns, to: &mut Scratch) {
    let shift = 31 + divisor.next_power_of_two().ilog2();
    let reciprocal = ((1 << shift) / u64::from(divisor) + 1) as u32;
    for (result, number) in
        bytemuck::cast_slice_mut::<_, u32>(to).iter_mut().zip(from.numbers(dividend.column))
    {
        *result = ((u64::from(number.wrapping_add(dividend.offset)) * u64::from(reciprocal)) >> shift) as u32;
    }
}

/// A lane holds only the number of draws that it has made, and finds its generator by its index.
#[inline(always)]
fn sample(choices: u32, draws: ColumnOperand, from: &Columns, Seeds { key, first }: Seeds, to: &mut Scratch) {
    let lanes = from.numbers(LaneColumn::INDEX).iter().zip(from.numbers(draws.column));
    for (result, (index, made)) in bytemuck::cast_slice_mut::<_, u32>(to).iter_mut().zip(lanes) {
        *result = key.sample(index.wrapping_add(first as u32), made.wrapping_add(draws.offset), choices);
    }
}

#[inline(always)]
fn sort<const WAYS: usize>(
    simd: impl Simd,
    ways: [ColumnOperand; WAYS],
    from: &Columns,
    chosen: &Selection,
    sorted: &mut Ways,
) {
    let mut columns = [&[][..]; WAYS];
    for way in 0..WAYS {
        columns[way] = from.unrolled(ways[way].column);
    }
    for (trip, &first) in columns[0].iter().enumerate() {
        let mut least = first;
        least.iter_mut().for_each(|pack| *pack = pack.shifted(ways[0].offset));
        for way in 1..WAYS {
            let mut packs = columns[way][trip];
            packs.iter_mut().for_each(|pack| *pack = pack.shifted(ways[way].offset));
            sorted[way].as_chunks_mut().0[trip] = simd.below(packs, least);
            least.iter_mut().zip(packs).for_each(|(least, pack)| *least = least.zip(pack, u32::min));
        }
    }
    // A way that was the least so far wins, unless a later one was.
    let mut open = *chosen.mask;
    for mask in sorted[1..WAYS].iter_mut().rev() {
        for (lanes, open) in mask.iter_mut().zip(&mut open) {
            *lanes &= *open;
            *open &= !*lanes;
        }
    }
    sorted[0] = open;
}

#[cfg(test)]
mod tests {
    use super::super::table::TablePool;
    use super::*;

    #[test]
    fn division_is_exact_on_both_sides_of_a_multiple() {
        let most = i32::MAX.cast_unsigned();
        for divisor in (1..200).chain((8..31).flat_map(|bits| [(1 << bits) - 1, 1 << bits, (1 << bits) + 1]))
        {
            let last = most - most % divisor;
            let dividends = [0, divisor - 1, divisor, LARGEST, last - divisor, last - 1, last, most];
            let (mut table, mut quotients) = (TablePool::default().table(1, 8), [Pack::default(); _]);
            table.grow(8).1.for_each(|column| column[..8].copy_from_slice(&dividends));
            divide(ColumnOperand::first(1)[0], divisor, &Columns::new(&table, &[]), &mut quotients);
            assert_eq!(quotients[0].0, dividends.map(|dividend| dividend / divisor), "{divisor}");
        }
    }
}
