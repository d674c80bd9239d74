//! Tests that cross layers. The random ones are seeded; `SIMCPU_SCALE=100` runs a hundred times as many.

mod cat;
mod engines;
mod fences;
mod manual;
mod pomsets;
mod races;
mod reductions;
mod refutations;
mod riscv;
mod search;
mod shortcuts;
mod shrink;
mod simulator;
mod theorems;
mod threads;
mod timing;
mod unbounded;

use crate::generate::{Shape, examples, random};
use crate::model::{AnyModel, Model};
use crate::program::{Outcome, Program};
use crate::syntax::{Source, parse};
use crate::verify::{self, Allowed, Engine, Options};
use std::collections::BTreeSet;

fn assemble(text: &str) -> Program {
    parse(&Source::new("test.s", text)).unwrap_or_else(|errors| panic!("{errors}\n{text}")).program
}

fn example(name: &str) -> &'static str {
    examples::bundled().find(|example| example.name == name).unwrap().text
}

/// The first `count` seeds, times `SIMCPU_SCALE`.
fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("SIMCPU_SCALE").map_or(1, |scale| scale.parse().unwrap())
}

/// Calls `check` with the seed and the text of each random program. One that fails is shrunk.
pub fn for_random_programs(count: u64, shape: &Shape, mut check: impl FnMut(u64, &str)) {
    for seed in seeds(count) {
        shrink::check_and_shrink(&random(seed, shape).text, shrink::never_faults, |text| check(seed, text));
    }
}

fn with_spins() -> Shape {
    Shape { spins: true, ..Shape::default() }
}

fn search_with(program: &Program, model: impl Into<AnyModel>, engine: Engine) -> Allowed {
    verify::allowed(program, model, &Options { engine, ..Options::default() })
}

fn search(text: &str, model: impl Into<AnyModel>) -> Allowed {
    let model = model.into();
    let allowed = search_with(&assemble(text), model, Engine::Operational);
    assert!(allowed.is_complete(), "cut under {model}: {:?}\n{text}", allowed.cuts);
    allowed
}

fn outcomes(text: &str, model: impl Into<AnyModel>) -> BTreeSet<Outcome> {
    search(text, model).outcomes
}

/// Under `tree` one load can mix a neighbour's early bytes with memory's, which no barrier prevents.
fn barriers_give_sc(model: Model, text: &str) -> bool {
    model != Model::Tree || !text.contains(":i64")
}

fn runnable() -> impl Iterator<Item = Model> {
    Model::ALL.into_iter().filter(|model| model.can_run())
}
