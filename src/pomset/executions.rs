//! The outcomes of a program under `tso`, as the executions of its pomsets.
//!
//! The values to guess are found as a fixed point. Take the first read in an execution whose value is not
//! among them. What comes before it is a prefix of some pomset, since every guess leads to a finished run
//! unless a bound cut one. That prefix writes the value, so it is added.

use super::budget::{Budget, Exhausted};
use super::denotation::{Bounds, Denotation, Order};
use super::footprint::footprint;
use super::term::Alphabet;
use crate::program::Program;
use crate::program::command::WhileProgram;
use crate::verify::{Allowed, Cut, Limit, Options};
use std::collections::BTreeSet;

#[derive(Debug, Default)]
struct Executions {
    /// The final variables, followed by the final registers.
    ends: BTreeSet<Vec<i32>>,
    can_deadlock: bool,
    is_cut: bool,
}

/// Adds to `bounds.values` the starting values, and all that an execution within the bounds writes.
pub fn add_written_values(
    program: &WhileProgram,
    bounds: &mut Bounds,
    budget: &Budget,
) -> Result<(), Exhausted> {
    execute(program, bounds, budget, &mut Executions::default())
}

fn execute(
    program: &WhileProgram,
    bounds: &mut Bounds,
    budget: &Budget,
    found: &mut Executions,
) -> Result<(), Exhausted> {
    let (alphabet, memory) =
        (Alphabet::of(&[program]), Vec::from_iter(program.variables.iter().map(|it| it.start)));
    bounds.values.extend(&memory);
    // A loop may not end on the values so far, and then no run shows what would end it.
    if program.has_loops() {
        bounds.values.extend(program.constants());
    }
    loop {
        let (denotation, mut values) =
            (Denotation::new(program, &alphabet, Order::Tso, bounds, budget), bounds.values.clone());
        for run in denotation.closed_runs()? {
            let footprint = footprint(&run.pomset(), Some(&memory), budget)?;
            values.extend(footprint.written);
            found.can_deadlock |= footprint.can_deadlock;
            for step in footprint.steps {
                let mut end = [&memory[..], &run.registers].concat();
                step.effect.into_iter().for_each(|(variable, value)| end[variable.index()] = value);
                budget.spend(end.len())?;
                found.ends.insert(end);
            }
        }
        found.is_cut = denotation.is_cut();
        if values == bounds.values {
            return Ok(());
        }
        bounds.values = values;
    }
}

/// The pomset engine. `source` is what `program` was translated from, and has no [`super::obstacle`].
pub fn allowed(program: &Program, source: &WhileProgram, options: &Options) -> Allowed {
    // A state of this engine is a part of a pomset, and takes about this many bytes.
    const STATE_BYTES: u64 = 48;
    let limits = options.limits;
    let (states, limit) = match limits.memory / STATE_BYTES {
        fitting if fitting < limits.states => (fitting, (Limit::Memory, limits.memory)),
        _ => (limits.states, (Limit::States, limits.states)),
    };
    let budget = Budget::new(states.div_ceil(Budget::STEPS_PER_POMSET), &options.stop);
    let (mut found, mut cut) = (Executions::default(), None);
    // Loops are unrolled one more round at a time, so that a limit leaves the shorter executions found.
    for rounds in 0..=limits.unroll {
        let mut bounds = Bounds { values: BTreeSet::new(), size: None, rounds: Some(rounds) };
        let result = execute(source, &mut bounds, &budget, &mut found);
        cut = match result {
            Ok(()) => found.is_cut.then_some((Limit::Unroll, rounds.into())),
            Err(Exhausted::Limit) => Some(limit),
            Err(Exhausted::Interrupted) => Some((Limit::Interrupted, 0)),
        };
        if result.is_err() || cut.is_none() {
            break;
        }
    }
    let names: Vec<_> =
        source.variables.iter().chain(&source.locals).map(|declared| &declared.name).collect();
    let index =
        |name: &String| names.iter().position(|&known| known == name).expect("only names are observed");
    let indices: Vec<_> = program.locations.iter().map(|location| index(&location.name)).collect();
    let outcome = |end: &Vec<i32>| program.outcome(&Vec::from_iter(indices.iter().map(|&at| end[at] as u64)));
    Allowed {
        outcomes: found.ends.iter().filter_map(outcome).collect(),
        can_hang: (found.can_deadlock || cut.is_none()).then_some(found.can_deadlock),
        cuts: cut.map(|(limit, bound)| Cut { limit, bound, culprit: None }).into_iter().collect(),
        states: budget.steps(),
        ..Allowed::default()
    }
}
