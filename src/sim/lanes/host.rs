//! The three things that are done to a table: arithmetic, comparison, and copying some of its lanes.
//!
//! Each is written here in plain Rust. A host with wide vectors replaces the parts that the compiler
//! would not find instructions for.

use super::pack::Pack;
use super::step::{Column, Operand, Step};
use super::table::{Selection, Table};
use super::tape::Fork;
use crate::sim::number::{Operator, Word};
use std::ops::Range;

pub trait Host: Copy {
    /// Rough cycles for working out or copying one pack.
    const PACK_COST: u64 = 12;
    /// What a step in a row costs, if copying some lanes of one of its columns costs 1.
    const STEP_WEIGHT: usize = 4;

    /// Runs `work`, which is compiled for this host if it is inlined.
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    fn multiply_high(self, a: Pack, b: Pack) -> Pack {
        a.zip(b, |a, b| Operator::MultiplyHigh.of(a, b))
    }

    /// A bit for each lane in which `a` is less than `b`.
    #[inline(always)]
    fn below(self, a: Pack, b: Pack) -> u8 {
        (0..Pack::LANES).rev().fold(0, |bits, lane| bits << 1 | u8::from(a.0[lane] < b.0[lane]))
    }

    #[inline(always)]
    fn apply(self, step: &Step, table: &mut Table) {
        macro_rules! with_a_loop_for_each {
            ($($name:ident)*) => {
                match step.operator {
                    $(Operator::$name => self.run(#[inline(always)] || repeat(self, Operator::$name, *step, table)),)*
                }
            };
        }
        with_a_loop_for_each!(Add Subtract Max Min Multiply MultiplyHigh Divide And ShiftRight Mix Roll);
    }

    /// For each of `ways`, the `chosen` lanes in which it is the least. The first wins a tie.
    #[inline(always)]
    fn sort(self, ways: &[Operand], table: &Table, chosen: &Selection) -> [Selection; Fork::WAYS] {
        match *ways {
            [a, b] => self.run(
                #[inline(always)]
                || sort(self, [a, b], table, chosen),
            ),
            [a, b, c] => self.run(
                #[inline(always)]
                || sort(self, [a, b, c], table, chosen),
            ),
            [a, b, c, d] => self.run(
                #[inline(always)]
                || sort(self, [a, b, c, d], table, chosen),
            ),
            _ => unreachable!("a fork has two to four ways"),
        }
    }

    /// Adds the `chosen` lanes of `from` to `to`, with `operands` as their first columns.
    #[inline(never)]
    fn append(self, from: &Table, chosen: &Selection, operands: &[Operand], to: &mut Table) {
        // For each lane from the start of the last row of `to`, where its first column is in `from`.
        let (mut sources, kept) = ([0u32; Table::LANES + Pack::LANES], to.lanes() % Pack::LANES);
        let mut end = kept;
        for (row, chosen) in chosen.rows() {
            for lane in 0..Pack::LANES {
                sources[end] = (row * from.width() * Pack::LANES + lane) as u32;
                end += usize::from(chosen >> lane & 1);
            }
        }
        let width = to.width();
        let (packs, first) = to.grow(end - kept);
        let rows = packs[first / Pack::LANES * width..].chunks_exact_mut(width).zip(sources.as_chunks().0);
        for ((row, sources), start) in rows.zip((0..end).step_by(Pack::LANES)) {
            match kept.saturating_sub(start)..(end - start).min(Pack::LANES) {
                // A whole row gets a loop of its own, unrolled.
                Range { start: 0, end: Pack::LANES } => gather(from, sources, 0..Pack::LANES, operands, row),
                lanes => gather(from, sources, lanes, operands, row),
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct AnyHost;

impl Host for AnyHost {}

#[inline(always)]
fn repeat(host: impl Host, operator: Operator, Step { to, a, b, .. }: Step, table: &mut Table) {
    for row in table.rows_mut() {
        row[usize::from(to.0)] = operator.of_words(
            a.read(row),
            b.read(row),
            #[inline(always)]
            |a, b| host.multiply_high(a, b),
        );
    }
}

#[inline(always)]
fn gather(
    from: &Table,
    sources: &[u32; Pack::LANES],
    lanes: Range<usize>,
    operands: &[Operand],
    row: &mut [Pack],
) {
    for (pack, &Operand { column, offset }) in row.iter_mut().zip(operands) {
        if column == Column::ZERO {
            lanes.clone().for_each(|lane| pack.0[lane] = offset);
        } else {
            let words = &from.words()[usize::from(column.0) * Pack::LANES..];
            lanes.clone().for_each(|lane| pack.0[lane] = words[sources[lane] as usize].wrapping_add(offset));
        }
    }
}

#[inline(always)]
fn sort<const WAYS: usize>(
    host: impl Host,
    ways: [Operand; WAYS],
    table: &Table,
    chosen: &Selection,
) -> [Selection; Fork::WAYS] {
    let mut sorted = [Selection::NONE; Fork::WAYS];
    for (index, row) in (0..Table::ROWS).zip(table.rows()) {
        let mut least = ways[0].read(row);
        for way in 1..WAYS {
            let values = ways[way].read(row);
            sorted[way].0[index] = host.below(values, least);
            least = values.zip(least, u64::min);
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
    sorted
}
