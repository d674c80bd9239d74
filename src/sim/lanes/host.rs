//! The three things that are done to a table: arithmetic, comparison, and copying some of its lanes.
//!
//! Each is written here in plain Rust. A host with wide vectors replaces the parts that the compiler
//! would not find instructions for.

use super::Seeds;
use super::pack::Pack;
use super::sheet::{Scratch, Sheet};
use super::step::{Column, Die, Operand, Step};
use super::table::{Selection, Table};
use super::tape::Fork;
use crate::sim::dice::Dice;
use crate::sim::number::Operator;

pub trait Host: Copy {
    /// Rough cycles for working out or copying one pack.
    const PACK_COST: u64 = 6;

    /// Runs `work`, which is compiled for this host if it is inlined.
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
    fn apply(self, step: &Step, from: Sheet, seeds: &Seeds, to: &mut Scratch) {
        macro_rules! with_a_loop_for_each {
            ($($name:ident)*) => {
                match *step {
                    $(Step::Apply(Operator::$name, a, b) => repeat(Operator::$name, a, b, from, to),)*
                    Step::Roll(throws, die) => self.run(#[inline(always)] || roll(die, throws, from, seeds, to)),
                }
            };
        }
        with_a_loop_for_each!(Add Subtract Max Min Multiply MultiplyHigh Divide And ShiftRight);
    }

    /// For each of `ways`, the `chosen` lanes in which it is the least. The first wins a tie.
    #[inline(always)]
    fn sort(self, ways: &[Operand], from: Sheet, chosen: &Selection) -> [Selection; Fork::WAYS] {
        let mut sorted = [Selection::NONE; Fork::WAYS];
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

    /// Adds the `chosen` lanes of `from` to `to`, with `operands` as their columns.
    #[inline(never)]
    fn append(self, from: Sheet, chosen: &Selection, operands: &[Operand], to: &mut Table) {
        let (mut lanes, mut count, mut bits) = ([0u16; Table::LANES + 1], 0, 0);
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
pub struct AnyHost;

impl Host for AnyHost {}

#[inline(always)]
fn repeat(operator: Operator, a: Operand, b: Operand, from: Sheet, to: &mut Scratch) {
    for ((result, x), y) in to.iter_mut().zip(from.column(a.column)).zip(from.column(b.column)) {
        *result = x.shifted(a.offset).zip(y.shifted(b.offset), |x, y| operator.of(x.into(), y.into()) as u32);
    }
}

/// Dice need 64 bits, so each lane carries only how many throws it has made, and finds its seed by its place.
#[inline(always)]
fn roll(die: Die, throws: Operand, from: Sheet, seeds: &Seeds, to: &mut Scratch) {
    for ((result, places), made) in
        to.iter_mut().zip(from.column(Column::PLACE)).zip(from.column(throws.column))
    {
        for lane in 0..Pack::LANES {
            let seed = Dice(seeds[places.0[lane] as usize % seeds.len()]);
            result.0[lane] =
                die.of(seed.throw_number(made.0[lane].wrapping_add(throws.offset).into())) as u32;
        }
    }
}

#[inline(always)]
fn sort<const WAYS: usize>(
    host: impl Host,
    ways: [Operand; WAYS],
    from: Sheet,
    chosen: &Selection,
    sorted: &mut [Selection; Fork::WAYS],
) {
    let columns = from.columns(ways);
    for (row, first) in (0..Table::ROWS).zip(columns[0]) {
        let mut least = first.shifted(ways[0].offset);
        for way in 1..WAYS {
            let lesser = columns[way][row].shifted(ways[way].offset).zip(least, u32::min);
            sorted[way].0[row] = host.differ(lesser, least);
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
