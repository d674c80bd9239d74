//! Exact answers: the three engines, races, robustness and witnesses.

mod answer;
mod guesses;
mod liveness;
mod machine;
#[cfg(test)]
mod sabotage;
mod search;
mod widths;

pub use answer::{Allowed, Cut, Engine, Limit, Limits, Options, Reductions};
pub use search::{Find, Race, Racer, Witness};

use crate::cpu::Start;
use crate::model::Model;
use crate::program::Program;
use search::{Goal, search};

/// Everything that `model` lets `program` do.
pub fn allowed(program: &Program, model: Model, options: &Options) -> Allowed {
    search(&Start::new(program), model, options, &Goal::Everything).allowed
}

/// A short execution that shows something `wanted`. Without one, what the whole search found.
pub fn witness(
    program: &Program,
    model: Model,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
) -> Result<Witness, Box<Allowed>> {
    let start = Start::new(program);
    let any = search(&start, model, options, &Goal::First { wanted, shortest: false });
    let Some(found) = any.witness else { return Err(Box::new(any.allowed)) };
    let options =
        Options { limits: Limits { states: Limits::QUICK.states, ..options.limits }, ..options.clone() };
    Ok(search(&start, model, &options, &Goal::First { wanted, shortest: true }).witness.unwrap_or(found))
}
