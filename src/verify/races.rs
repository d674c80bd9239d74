//! Data races and robustness.

use super::search::{Goal, search};
use super::{Cut, Engine, Options, Race};
use crate::cpu::Start;
use crate::model::{Execution, Model};
use crate::program::Program;
use std::collections::BTreeSet;

#[derive(Clone, Debug)]
pub struct Races {
    /// Those that can happen under `sc`.
    pub races: BTreeSet<Race>,
    /// Under `spec`, those that only a guess brings about.
    pub speculative: BTreeSet<Race>,
    /// What cut the search under `sc`, and the one under `spec`.
    pub cuts: BTreeSet<Cut>,
    pub speculative_cuts: BTreeSet<Cut>,
}

impl Races {
    /// `None` if the search was cut before it found a race.
    pub fn race_free(&self) -> Option<bool> {
        (!self.races.is_empty() || self.cuts.is_empty()).then_some(self.races.is_empty())
    }
}

pub fn races(program: &Program, model: Model, options: &Options) -> Races {
    let (start, options) = (Start::new(program), Options { engine: Engine::Operational, ..options.clone() });
    let under_sc = search(&start, Model::Sc, &options, &Goal::Races);
    let (mut speculative, mut speculative_cuts) = Default::default();
    if model == Model::Spec {
        // What plain reordering already brings about is not the doing of a guess.
        let [under_rmo, under_spec] =
            [Model::Rmo, model].map(|model| search(&start, model, &options, &Goal::Races));
        let known: BTreeSet<_> =
            under_sc.races.iter().chain(&under_rmo.races).map(Race::instructions).collect();
        speculative =
            under_spec.races.into_iter().filter(|race| !known.contains(&race.instructions())).collect();
        speculative_cuts = under_spec.allowed.cuts;
    }
    Races { races: under_sc.races, speculative, cuts: under_sc.allowed.cuts, speculative_cuts }
}

#[derive(Clone, Debug)]
pub enum Robustness {
    Robust,
    /// This execution has a cycle.
    Fragile(Box<Execution>),
    /// No cycle was found. The search was cut, or else it met a cycle that it could not confirm.
    Unknown(BTreeSet<Cut>),
}

impl Robustness {
    pub fn is_robust(&self) -> Option<bool> {
        (!matches!(self, Self::Unknown(_))).then_some(matches!(self, Self::Robust))
    }
}

pub fn robustness(program: &Program, model: Model, options: &Options) -> Robustness {
    if model == Model::Sc {
        return Robustness::Robust;
    }
    let findings = search(&Start::new(program), model, options, &Goal::Cycle);
    match findings.witness {
        Some(witness) => Robustness::Fragile(Box::new(witness.execution)),
        None if findings.allowed.is_complete() && !findings.is_doubtful => Robustness::Robust,
        None => Robustness::Unknown(findings.allowed.cuts),
    }
}
