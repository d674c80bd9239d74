//! Exact answers: the three engines, races, robustness and witnesses.

mod answer;
mod axiomatic;
mod guesses;
mod liveness;
mod machine;
mod races;
#[cfg(test)]
pub mod sabotage;
mod search;
mod widths;

pub use answer::{Allowed, Cut, Engine, Limit, Limits, Options, Reductions};
#[cfg(test)]
pub use axiomatic::admits;
pub use axiomatic::{Axiom, Refutation, refute};
pub use races::{Races, Robustness, races, robustness};
pub use search::{Find, Race, Racer, Witness};
pub use widths::{misreadings, search_for_misreadings};

use crate::cpu::Start;
use crate::model::Model;
use crate::program::Program;
use search::{Goal, search};

/// Everything that `model` lets `program` do.
pub fn allowed(program: &Program, model: Model, options: &Options) -> Allowed {
    let start = Start::new(program);
    if options.engine == Engine::Axiomatic && options.engine.covers(model) && start.stopped.is_none() {
        return axiomatic::allowed(&start, model, options);
    }
    search(&start, model, options, &Goal::Everything).allowed
}

/// Some execution that shows something `wanted`. Without one, what the whole search found.
pub fn any_witness(
    program: &Program,
    model: Model,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
) -> Result<Witness, Box<Allowed>> {
    let findings = search(&Start::new(program), model, options, &Goal::First { wanted, shortest: false });
    findings.witness.ok_or_else(|| Box::new(findings.allowed))
}

/// The same, and as short as a quick search can make it.
pub fn witness(
    program: &Program,
    model: Model,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
) -> Result<Witness, Box<Allowed>> {
    let found = any_witness(program, model, options, wanted)?;
    let options =
        Options { limits: Limits { states: Limits::QUICK.states, ..options.limits }, ..options.clone() };
    let shortest = search(&Start::new(program), model, &options, &Goal::First { wanted, shortest: true });
    Ok(shortest.witness.unwrap_or(found))
}
