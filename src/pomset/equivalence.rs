//! Kavanagh and Brookes's equivalence of commands (2018), cut down to a finite check: from every short
//! buffer, the two must have the same pairs of a pomset and a final buffer.

use super::budget::{Budget, Exhausted};
use super::denotation::{Bounds, Buffer, Denotation, Order};
use super::term::{Alphabet, Pomset};
use crate::program::command::{VariableId, WhileProgram};
use std::collections::BTreeSet;

/// A run that only one of two commands has.
#[derive(Clone, Debug)]
pub struct Difference {
    /// No shorter buffer tells the commands apart.
    pub start: Buffer,
    /// 0 for the first command, and 1 for the second.
    pub side: usize,
    pub pomset: Pomset,
    pub end: Buffer,
}

#[derive(Clone, Debug)]
pub struct Comparison {
    pub alphabet: Alphabet,
    pub difference: Option<Difference>,
    /// The starting buffers that were tried, and the runs from them that both commands have.
    pub buffers: u64,
    pub runs: u64,
    /// Whether some run did not finish within the bounds, and so was not compared.
    pub is_cut: bool,
}

/// Tries the buffers of at most `longest` writes, shortest first.
pub fn compare(
    programs: [&WhileProgram; 2],
    bounds: &Bounds,
    longest: usize,
    budget: &Budget,
) -> Result<Comparison, Exhausted> {
    let mut alphabet = Alphabet::of(&programs);
    // One more location stands for all those that neither command names.
    let mut other = String::from("other");
    while !alphabet.variables.insert(other.clone()) {
        other.push('\'');
    }
    let denotations = programs.map(|program| Denotation::new(program, &alphabet, Order::Tso, bounds, budget));
    let variables = (0..alphabet.variables.len() as u32).map(VariableId);
    let writes = variables.flat_map(|variable| bounds.values.iter().map(move |&value| (variable, value)));

    let mut comparison =
        Comparison { alphabet: alphabet.clone(), difference: None, buffers: 0, runs: 0, is_cut: false };
    let mut buffers = vec![Buffer::new()];
    for length in 0..=longest {
        if length > 0 {
            budget.hold(buffers.len().saturating_mul(alphabet.variables.len() * bounds.values.len()))?;
            let longer = |buffer: &Buffer| {
                writes.clone().map(|write| [&buffer[..], &[write]].concat()).collect::<Vec<_>>()
            };
            buffers = buffers.iter().flat_map(longer).collect();
        }
        for start in &buffers {
            let meaning = |side: usize| -> Result<BTreeSet<_>, Exhausted> {
                let runs = denotations[side].open_runs(start.clone())?;
                Ok(runs.into_iter().map(|run| (run.pomset(), run.buffer)).collect())
            };
            let meanings = [meaning(0)?, meaning(1)?];
            comparison.buffers += 1;
            comparison.runs += meanings[0].intersection(&meanings[1]).count() as u64;
            comparison.is_cut = denotations.iter().any(Denotation::is_cut);
            let own =
                |side: usize| meanings[side].difference(&meanings[1 - side]).map(move |run| (side, run));
            if let Some((side, run)) =
                own(0).chain(own(1)).min_by_key(|(_, run)| run.0.diagram().actions.len())
            {
                let (pomset, end) = run.clone();
                comparison.difference = Some(Difference { start: start.clone(), side, pomset, end });
                return Ok(comparison);
            }
        }
    }
    Ok(comparison)
}
