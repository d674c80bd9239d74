//! Turns a tape's formulas into steps on columns.

use super::step::{Column, Operand, Step};
use super::tape::{Formula, Node, Term};
use std::ops::Range;

/// Works out some results from a state's variables, which it leaves as they are.
#[derive(Clone, Default)]
pub struct Recipe {
    steps: Range<u32>,
    results: Range<u32>,
}

impl Recipe {
    /// Each step takes a column of its own, after the variables.
    pub fn spare_columns(&self) -> u8 {
        self.steps.len() as u8
    }
}

/// Every recipe, end to end, so that those of one path are close in the host's cache.
#[derive(Default)]
pub struct Recipes {
    steps: Vec<Step>,
    results: Vec<Operand>,
}

impl Recipes {
    /// `None` if it needs too many columns.
    pub fn add(&mut self, nodes: &[Node], variables: usize, terms: &[Term]) -> Option<Recipe> {
        Column::new(terms.len())?;
        let mut writer = Writer { nodes, variables, columns: vec![None; nodes.len()], steps: Vec::new() };
        let results = terms.iter().map(|&term| writer.operand(term)).collect::<Option<_>>()?;
        Some(Recipe {
            steps: append(&mut self.steps, writer.steps),
            results: append(&mut self.results, results),
        })
    }

    #[inline(always)]
    pub fn get(&self, Recipe { steps, results }: &Recipe) -> (&[Step], &[Operand]) {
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
    nodes: &'w [Node],
    variables: usize,
    /// For each node that has been worked out.
    columns: Vec<Option<Column>>,
    steps: Vec<Step>,
}

impl Writer<'_> {
    fn operand(&mut self, Term { node, offset }: Term) -> Option<Operand> {
        let column = match (self.nodes[node.0].formula, self.columns[node.0]) {
            (Formula::Input(column), _) | (_, Some(column)) => column,
            (Formula::Apply(operator, a, b), None) => {
                let (a, b) = (self.operand(a)?, self.operand(b)?);
                let to = Column::new(self.variables + self.steps.len())?;
                self.steps.push(Step { to, operator, a, b });
                *self.columns[node.0].insert(to)
            }
        };
        Some(Operand { column, offset })
    }
}
