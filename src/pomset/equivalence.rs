//! Kavanagh and Brookes's equivalence of commands (2018), cut down to a finite check: from every short
//! buffer, the two must have the same pairs of a pomset and a final buffer.

use super::budget::{Budget, Exhausted};
use super::denotation::{Bounds, Buffer, Denotation, Order};
use super::term::{Alphabet, Pomset};
use crate::program::command::{Command, CommandKind, Expression, Phrase, VariableId, WhileProgram};
use fixedbitset::FixedBitSet;
use std::collections::BTreeSet;
use std::ops::Range;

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
    /// For each command, the bytes of the first guarded statement that no compared run enters.
    pub unreached: [Option<Range<usize>>; 2],
}

/// The statements that do something, behind a test that is not a constant. The bounds can hide these.
fn guarded(program: &WhileProgram) -> Vec<&Command> {
    let is_variable = |test| {
        let is_local = |it| matches!(it, Phrase::Expression(Expression::Local(_)));
        Expression::touches_memory(test) || Phrase::Expression(test).all().any(is_local)
    };
    let bodies = program.phrases().flat_map(|phrase| match phrase.kind() {
        Some(CommandKind::If(test, then, otherwise)) if is_variable(test) => {
            [Some(&**then), otherwise.as_deref()]
        }
        Some(CommandKind::While(test, body)) if is_variable(test) => [Some(&**body), None],
        _ => [None, None],
    });
    let is_idle = |it: Phrase| matches!(it.kind(), Some(CommandKind::Skip | CommandKind::Sequence(_)));
    bodies.flatten().filter(|body| !Phrase::Command(body).all().all(is_idle)).collect()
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
    let (guarded, mut entered) = (programs.map(guarded), [FixedBitSet::new(), FixedBitSet::new()]);
    let denotations = [0, 1].map(|side| {
        Denotation::new(programs[side], &alphabet, Order::Tso, bounds, budget).watching(&guarded[side])
    });
    let variables = (0..alphabet.variables.len() as u32).map(VariableId);
    let writes = variables.flat_map(|variable| bounds.values.iter().map(move |&value| (variable, value)));

    let mut comparison = Comparison {
        alphabet: alphabet.clone(),
        difference: None,
        buffers: 0,
        runs: 0,
        is_cut: false,
        unreached: [None, None],
    };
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
            let mut meaning = |side: usize| -> Result<BTreeSet<_>, Exhausted> {
                let runs = denotations[side].open_runs(start.clone())?;
                runs.iter().for_each(|run| entered[side].union_with(&run.entered));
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
    comparison.unreached = [0, 1].map(|side| {
        let first = (0..guarded[side].len()).find(|&index| !entered[side].contains(index));
        first.map(|index| guarded[side][index].range.clone())
    });
    Ok(comparison)
}
