//! The operations on a table: arithmetic, comparison, and copying some of its lanes. Each is written
//! in plain Rust, and an instruction set replaces the parts that the compiler would not vectorise.

use super::columns::{Columns, Scratch};
use super::pack::{LARGEST, Pack};
use super::step::{ColumnOperand, ColumnStep, LaneColumn, Seeds};
use super::table::{LaneTable, Selection};
use super::tape::PathFork;
use crate::sim::NumberOp;

pub trait Simd: Copy {
    /// A rough count of the host's cycles for computing or copying one pack.
    const PACK_COST: u64 = 6;

    /// Runs `work`, which is compiled for this instruction set if it is inlined.
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    /// A bit for each lane in which `a` is not `b`.
    #[inline(always)]
    fn differ(self, a: Pack, b: Pack) -> u8 {
        (0..Pack::LANES).rev().fold(0, |bits, lane| bits << 1 | u8::from(a.0[lane] != b.0[lane]))
    }

    #[inline(always)]
    fn apply(self, step: &ColumnStep, from: Columns, seeds: Seeds, to: &mut Scratch) {
        macro_rules! with_a_loop_for_each {
            ($($name:ident)*) => {
                match *step {
                    $(ColumnStep::Apply(NumberOp::$name, a, b) => repeat(NumberOp::$name, a, b, from, to),)*
                    ColumnStep::Sample(draws, choices) => self.run(#[inline(always)] || sample(choices, draws, from, seeds, to)),
                }
            };
        }
        with_a_loop_for_each!(Add Subtract Max Min Multiply Divide ShiftRight);
    }

    /// For each of `ways`, the `chosen` lanes in which it is the least. The first wins a tie.
    #[inline(always)]
    fn sort(self, ways: &[ColumnOperand], from: Columns, chosen: &Selection) -> [Selection; PathFork::WAYS] {
        let mut sorted = [Selection::NONE; PathFork::WAYS];
        macro_rules! with_a_loop_for_each {
            ($($count:literal)*) => {
                match ways {
                    $(_ if let Ok(ways) = <[_; $count]>::try_from(ways) => sort(self, ways, from, chosen, &mut sorted),)*
                    _ => unreachable!("a fork has two to eight ways"),
                }
            };
        }
        with_a_loop_for_each!(2 3 4 5 6 7 8);
        sorted
    }

    /// Whether `operand` is at most [`LARGEST`], and not below zero, in each `chosen` lane.
    #[inline(always)]
    fn fits(self, operand: ColumnOperand, from: Columns, chosen: &Selection) -> bool {
        let (packs, mut bits, mut lanes) = (from.column(operand.column), Pack::default(), 0);
        for pack in packs {
            bits = bits.zip(pack.shifted(operand.offset), |a, b| a | b);
        }
        if self.too_large(bits) != 0 {
            for (pack, chosen) in packs.iter().zip(chosen.0) {
                lanes |= self.too_large(pack.shifted(operand.offset)) & chosen;
            }
        }
        lanes == 0
    }

    /// A bit for each lane that is past [`LARGEST`].
    #[inline(always)]
    fn too_large(self, pack: Pack) -> u8 {
        self.differ(pack.zip(Pack([LARGEST; _]), u32::min), pack)
    }

    /// Adds the `chosen` lanes of `from` to `to`, with `operands` as their columns.
    #[inline(never)]
    fn append(self, from: Columns, chosen: &Selection, operands: &[ColumnOperand], to: &mut LaneTable) {
        let (mut lanes, mut count, mut bits) = ([0u16; LaneTable::LANES + 1], 0, 0);
        for (row, chosen) in chosen.rows() {
            for lane in 0..Pack::LANES {
                lanes[count] = (row * Pack::LANES + lane) as u16;
                count += usize::from(chosen >> lane & 1);
            }
        }
        for (operand, target) in operands.iter().zip(to.grow(count)) {
            let source: &[u32] = bytemuck::cast_slice(from.column(operand.column));
            for (number, &lane) in target.iter_mut().zip(&lanes[..count]) {
                *number = source[usize::from(lane)].wrapping_add(operand.offset);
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
fn repeat(operator: NumberOp, a: ColumnOperand, b: ColumnOperand, from: Columns, to: &mut Scratch) {
    for ((result, x), y) in to.iter_mut().zip(from.column(a.column)).zip(from.column(b.column)) {
        *result = x.shifted(a.offset).zip(y.shifted(b.offset), |x, y| operator.of(x.into(), y.into()) as u32);
    }
}

/// A lane holds only the number of draws that it has made, and finds its generator by its index.
#[inline(always)]
fn sample(choices: u32, draws: ColumnOperand, from: Columns, Seeds { key, first }: Seeds, to: &mut Scratch) {
    let columns = from.column(LaneColumn::INDEX).iter().zip(from.column(draws.column));
    for (result, (indices, made)) in to.iter_mut().zip(columns) {
        let (iterations, numbers) = (indices.shifted(first as u32), made.shifted(draws.offset));
        *result = iterations.zip(numbers, |iteration, n| key.sample(iteration, n, choices));
    }
}

#[inline(always)]
fn sort<const WAYS: usize>(
    simd: impl Simd,
    ways: [ColumnOperand; WAYS],
    from: Columns,
    chosen: &Selection,
    sorted: &mut [Selection; PathFork::WAYS],
) {
    let columns = from.columns(ways);
    for (row, first) in (0..LaneTable::ROWS).zip(columns[0]) {
        let mut least = first.shifted(ways[0].offset);
        for way in 1..WAYS {
            let lesser = columns[way][row].shifted(ways[way].offset).zip(least, u32::min);
            sorted[way].0[row] = simd.differ(lesser, least);
            least = lesser;
        }
    }
    // A way that was the least so far wins, unless a later one was.
    let mut open = *chosen;
    for selection in sorted[1..WAYS].iter_mut().rev() {
        for (lanes, open) in selection.0.iter_mut().zip(&mut open.0) {
            *lanes &= *open;
            *open &= !*lanes;
        }
    }
    sorted[0] = open;
}
