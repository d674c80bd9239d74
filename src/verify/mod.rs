//! Exact answers: the engines, races, robustness and witnesses.

mod answer;
mod axiomatic;
pub mod c11;
mod explicit;
mod guesses;
mod races;
#[cfg(test)]
pub mod sabotage;
mod strategy;
mod unbounded;
mod widths;

pub use answer::{Allowed, Cut, Engine, GiveUp, Limit, Limits, Options, Reductions};
#[cfg(test)]
pub use axiomatic::admits;
pub use axiomatic::{Axiom, Refutation, refute};
pub use explicit::{Find, Race, Racer, Witness};
#[cfg(test)]
pub use races::races;
pub use races::{Races, Robustness, races_and_robustness, robustness};
pub use unbounded::can_decide;
pub use widths::{misreadings, search_for_misreadings};

use crate::model::{AnyModel, Model};
use crate::program::Program;
use explicit::Objective;
use strategy::search;

/// Everything that `model` lets `program` do.
pub fn allowed(program: &Program, model: impl Into<AnyModel>, options: &Options) -> Allowed {
    let model = match model.into().suited_to(program) {
        AnyModel::BuiltIn(model) => model,
        AnyModel::Cat(model) => return axiomatic::cat::allowed(program, model, options),
    };
    let start = options.start(program);
    let sees_enough = options.engine.covers(model) && program.properties.is_empty();
    if options.engine == Engine::Axiomatic && sees_enough && start.stopped.is_none() {
        return axiomatic::allowed(&start, model, options);
    }
    search(&start, model, options, Objective::Everything).allowed
}

/// What `sc` allows, to compare another model with. Only a complete answer can show that an outcome is
/// weak, so the search gives up as soon as it knows that it cannot complete.
pub fn baseline(program: &Program, options: &Options) -> Allowed {
    allowed(program, Model::Sc, &Options { give_up: GiveUp::AtOnce, ..options.clone() })
}

/// Some execution that shows something `wanted`. Without one, what the whole search found.
pub fn any_witness(
    program: &Program,
    model: impl Into<AnyModel>,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
) -> Result<Witness, Box<Allowed>> {
    let model = match model.into().suited_to(program) {
        AnyModel::BuiltIn(model) => model,
        AnyModel::Cat(model) => return axiomatic::cat::witness(program, model, options, wanted),
    };
    let found =
        search(&options.start(program), model, options, Objective::Witness { wanted, shortest: false });
    found.witness.ok_or_else(|| Box::new(found.allowed))
}

/// The same, and as short as a quick search can make it.
pub fn witness(
    program: &Program,
    model: impl Into<AnyModel>,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
) -> Result<Witness, Box<Allowed>> {
    let model = match model.into().suited_to(program) {
        AnyModel::BuiltIn(model) => model,
        AnyModel::Cat(model) => return axiomatic::cat::witness(program, model, options, wanted),
    };
    let found = any_witness(program, model, options, wanted)?;
    let options =
        Options { limits: Limits { states: Limits::QUICK.states, ..options.limits }, ..options.clone() };
    let shortest =
        search(&options.start(program), model, &options, Objective::Witness { wanted, shortest: true });
    Ok(shortest.witness.unwrap_or(found))
}
