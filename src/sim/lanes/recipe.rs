//! Turns a tape's formulas into steps on columns.

use super::step::{Column, Operand, Step};
use super::tape::{Formula, Tape, Term};
use std::ops::Range;

/// Works out some results from a state's variables, which it leaves as they are.
#[derive(Clone, Default)]
pub struct Recipe {
    steps: Range<u32>,
    results: Range<u32>,
    /// Of all its steps.
    pub weight: u16,
}

/// Every recipe, end to end, so that those of one path are close in the host's cache.
#[derive(Default)]
pub struct Recipes {
    steps: Vec<Step>,
    results: Vec<Operand>,
}

impl Recipes {
    /// `None` if it needs too many columns, or a number that may not fit in a lane.
    pub fn add(&mut self, tape: &Tape, terms: &[Term]) -> Option<Recipe> {
        u8::try_from(terms.len()).ok()?;
        let mut writer = Writer { tape, columns: vec![None; tape.nodes.len()], steps: Vec::new() };
        let results = terms.iter().map(|&term| writer.operand(term)).collect::<Option<_>>()?;
        Some(Recipe {
            weight: writer.steps.iter().map(Step::weight).sum(),
            steps: append(&mut self.steps, writer.steps),
            results: append(&mut self.results, results),
        })
    }

    #[inline(always)]
    pub fn get(&self, Recipe { steps, results, .. }: &Recipe) -> (&[Step], &[Operand]) {
        (
            &self.steps[steps.start as usize..steps.end as usize],
            &self.results[results.start as usize..results.end as usize],
        )
    }

    pub fn size(&self) -> usize {
        size_of_val(&self.steps[..]) + size_of_val(&self.results[..])
    }
}

fn append<T>(all: &mut Vec<T>, more: Vec<T>) -> Range<u32> {
    let start = all.len() as u32;
    all.extend(more);
    start..all.len() as u32
}

struct Writer<'w> {
    tape: &'w Tape,
    /// For each node that has been worked out.
    columns: Vec<Option<Column>>,
    steps: Vec<Step>,
}

impl Writer<'_> {
    fn operand(&mut self, term: Term) -> Option<Operand> {
        let (least, most) = self.tape.range(term).into_inner();
        i32::try_from(least).and(i32::try_from(most)).ok()?;
        let column =
            self.columns[term.node.0].or_else(|| self.work_out(self.tape.nodes[term.node.0].formula));
        self.columns[term.node.0] = column;
        Some(Operand { column: column?, offset: term.offset as u32 })
    }

    fn work_out(&mut self, formula: Formula) -> Option<Column> {
        let step = match formula {
            Formula::Input(column) => return Some(column),
            Formula::Apply(operator, a, b) => Step::Apply(operator, self.operand(a)?, self.operand(b)?),
            Formula::Bits { .. } => return None,
            Formula::Roll(throws, die) => Step::Roll(self.operand(throws)?, die),
        };
        self.steps.push(step);
        self.steps.len().try_into().ok().map(Column::Scratch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::dice::Dice;
    use crate::sim::number::Operator;

    #[test]
    fn a_number_that_may_not_fit_in_a_lane_is_refused() {
        let mut tape = Tape::default();
        tape.rewind(Dice(0));
        let variable = tape.input(0, 1);
        let [fits, may_not] =
            [100, 200].map(|by| tape.apply(Operator::Multiply, variable, Term::constant(by)));
        let shrunk = tape.apply(Operator::Divide, may_not, Term::constant(1000));
        let bits = tape.throw(variable);
        assert!(Recipes::default().add(&tape, &[fits]).is_some());
        for term in [may_not, shrunk, bits, variable.shifted(1 << 32)] {
            assert!(Recipes::default().add(&tape, &[fits, term]).is_none(), "{term:?}");
        }
    }
}
