//! Compiles a tape's operations into steps on columns.

use super::step::{ColumnOperand, ColumnStep, LaneColumn};
use super::tape::{Tape, TapeOp, Term};
use crate::sim::NumberOp;
use std::ops::Range;

/// Computes some results from a state's variables, which it leaves as they are.
#[derive(Clone, Default)]
pub struct CompiledTrace {
    steps: Range<u32>,
    results: Range<u32>,
    /// The sum of the weights of its steps.
    pub weight: u16,
}

/// Every trace, end to end, so that those of one path are close in the host's cache.
#[derive(Default)]
pub struct CompiledTraces {
    steps: Vec<ColumnStep>,
    results: Vec<ColumnOperand>,
}

impl CompiledTraces {
    /// `None` if it needs too many columns, or a number that may not fit in a lane.
    pub fn add(&mut self, tape: &Tape, terms: &[Term]) -> Option<CompiledTrace> {
        u8::try_from(terms.len()).ok()?;
        let mut compiler = TraceCompiler { tape, columns: vec![None; tape.nodes.len()], steps: Vec::new() };
        let results = terms.iter().map(|&term| compiler.operand(term)).collect::<Option<_>>()?;
        Some(CompiledTrace {
            weight: compiler.steps.iter().map(ColumnStep::weight).sum(),
            steps: append(&mut self.steps, compiler.steps),
            results: append(&mut self.results, results),
        })
    }

    #[inline(always)]
    pub fn get(
        &self,
        CompiledTrace { steps, results, .. }: &CompiledTrace,
    ) -> (&[ColumnStep], &[ColumnOperand]) {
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

struct TraceCompiler<'t> {
    tape: &'t Tape,
    /// The column of each node that has been compiled.
    columns: Vec<Option<LaneColumn>>,
    steps: Vec<ColumnStep>,
}

impl TraceCompiler<'_> {
    fn operand(&mut self, term: Term) -> Option<ColumnOperand> {
        let (least, most) = self.tape.range(term).into_inner();
        i32::try_from(least).and(i32::try_from(most)).ok()?;
        let column = self.columns[term.node.0].or_else(|| self.compile(self.tape.nodes[term.node.0].formula));
        self.columns[term.node.0] = column;
        Some(ColumnOperand { column: column?, offset: term.offset as u32 })
    }

    fn compile(&mut self, formula: TapeOp) -> Option<LaneColumn> {
        let step = match formula {
            TapeOp::Input(column) => return Some(column),
            TapeOp::Apply(NumberOp::Divide, _, b) if b.as_constant().is_none() => return None,
            TapeOp::Apply(operator, a, b) => ColumnStep::Apply(operator, self.operand(a)?, self.operand(b)?),
            TapeOp::Sample(draws, choices) => ColumnStep::Sample(self.operand(draws)?, choices),
        };
        self.steps.push(step);
        Some(LaneColumn::Scratch(u8::try_from(self.steps.len()).ok()?.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::random::Rng;

    #[test]
    fn a_number_that_may_not_fit_in_a_lane_is_refused() {
        let mut tape = Tape::default();
        tape.rewind(Rng(0));
        let variable = tape.input(0, 1);
        let [fits, may_not] =
            [100, 200].map(|by| tape.apply(NumberOp::Multiply, variable, Term::constant(by)));
        let shrunk = tape.apply(NumberOp::Divide, may_not, Term::constant(1000));
        assert!(CompiledTraces::default().add(&tape, &[fits]).is_some());
        for term in [may_not, shrunk, variable.shifted(1 << 32)] {
            assert!(CompiledTraces::default().add(&tape, &[fits, term]).is_none(), "{term:?}");
        }
    }
}
